"""The panels that come with the package."""

from __future__ import annotations

from pathlib import Path

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    here = Path(__file__).resolve().parent
    # A wheel holds the files beside this module; a checkout holds them at its top.
    folder = here / "_files" if (here / "_files").is_dir() else here.parents[1] / "datasets"
    return pd.read_csv(folder / name)


def load_cigar() -> pd.DataFrame:
    """Cigarette demand in 46 US states, 1963-1992 (Baltagi and Levin 1992).

    Returns
    -------
    DataFrame
        A balanced panel of 1,380 rows: ``state`` (a code), ``year`` (63 to 92), ``price`` per
        pack, ``pop``, ``pop16`` (population over 16), ``cpi`` (1983 = 100), ``ndi`` (disposable
        income per head), ``sales`` (packs per head) and ``pimin`` (the lowest price in a
        neighbouring state). It is ``Cigar`` of the R package plm.
    """
    return _read("cigar.csv")


def load_empl_uk() -> pd.DataFrame:
    """Employment and wages of 140 UK firms, 1976-1984 (Arellano and Bond 1991).

    Returns
    -------
    DataFrame
        An unbalanced panel of 1,031 rows: ``firm``, ``year``, ``sector``, ``emp``, ``wage``,
        ``capital`` and ``output``. It is ``EmplUK`` of the R package plm.
    """
    return _read("empl_uk.csv")
