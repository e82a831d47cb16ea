"""The divorce-law panel, which is fetched rather than shipped."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd

from wpcpanel._errors import PanelDataError, import_extra

FILE = "empirical_data.rda"
URL = (
    "https://raw.githubusercontent.com/chenweihsiang/PanelIFE/"
    f"f6a8d4ee2aee7b3795f5b144cf7f1b2ceef01fca/data/{FILE}"
)
SHA256 = "bd45d06dd6a44f29a49fee3cf3e7175d699967fdacd888f3d58a3263275fa1e7"
BINS = ("none", "1-2", "3-4", "5-6", "7-8", "9-10", "11-12", "13-14", "15+")


def _checked(path: Path) -> Path:
    if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256:
        raise PanelDataError(
            f"{path} isn't the divorce panel: its SHA-256 should be {SHA256}. Replace it with {URL}"
        )
    return path


def _locate() -> Path:
    folder = os.environ.get("WPCPANEL_DATA")
    if folder:
        path = Path(folder).expanduser() / FILE
        if path.is_file():
            return _checked(path)
    pooch = import_extra("load_divorce()", "pooch", "data")
    try:
        return Path(pooch.retrieve(URL, SHA256, fname=FILE, path=pooch.os_cache("wpcpanel")))
    except (OSError, ValueError) as error:
        setting = folder if folder else "not set"
        raise FileNotFoundError(
            f"The divorce panel isn't on this computer, and its download failed "
            f"({type(error).__name__}). Get {URL} and put it in a folder that the environment "
            f"variable WPCPANEL_DATA names (now: {setting}). "
            "simulate_reform_panel() gives simulated data with the same columns."
        ) from error


def load_divorce() -> pd.DataFrame:
    """Divorce rates and divorce-law reforms in 48 US states, 1956-1988.

    The file is read from the folder that the environment variable ``WPCPANEL_DATA`` names, if it
    is there. Otherwise it is downloaded once, checked and cached. It needs the ``data`` extra.

    Returns
    -------
    DataFrame
        A balanced panel of 1,584 rows: ``state``, ``year``, ``divorce_rate`` (per 1,000 people),
        ``divorce`` (its logarithm), ``population``, ``unilateral`` (1 under a unilateral divorce
        law) and ``reform_bin`` (years since the reform, an ordered categorical).

    Raises
    ------
    FileNotFoundError
        If the file is absent and can't be downloaded.

    Notes
    -----
    The data are Friedberg's (1998) and Wolfers's (2006), as arranged by Kim and Oka (2014), from
    the R package PanelIFE. Indiana and New Mexico are left out, which gives Bai and Liao's sample.
    """
    rdata = import_extra("load_divorce()", "rdata", "data")
    raw = rdata.read_rda(_locate())["empirical_data"]
    raw = raw[~raw["st"].isin(["IN", "NM"])]
    dummies = raw[[f"dyn_uni{k}" for k in range(2, 10)]].to_numpy(dtype=int)
    codes = dummies @ np.arange(1, 9)
    rate = raw["div_rate_rev01"].to_numpy(dtype=float)
    return pd.DataFrame(
        {
            "state": raw["st"].tolist(),
            "year": raw["year"].to_numpy(dtype=int),
            "divorce_rate": rate,
            "divorce": np.log(rate),
            "population": raw["stpop"].to_numpy(dtype=float),
            "unilateral": raw["unilateral"].to_numpy(dtype=int),
            "reform_bin": pd.Categorical.from_codes(codes, BINS, ordered=True),
        }
    )
