"""Freeze results in the current stored format. Run once a format, with the oldest dependencies."""

import gzip
import pickle
from pathlib import Path

import numpy as np

from wpcpanel import FactorModel, PanelIFE
from wpcpanel._results.components import FORMAT
from wpcpanel.simulation import strong_design

frame = strong_design(12, 16, 0).frame.assign(kind=lambda d: np.where(d["x2"] > 1, "high", "low"))
formula = "y ~ center(x1) + lag(x2) + C(kind)"
balanced = PanelIFE.from_formula(formula, frame, entity="entity", time="time", trend="linear")
holes = PanelIFE.from_formula(formula, frame.drop([20, 77]), entity="entity", time="time")
wide = frame.pivot(index="time", columns="entity", values="y")
results = {
    "balanced": balanced.fit("er", threshold=0.6, bias_correction="analytic"),
    "holes": holes.fit(1, method="hwpc", cov_type="bootstrap", cov_kwds={"reps": 5}),
    "factor": FactorModel(wide, standardize=True).fit(2),
}
expected = {
    name: {
        part: np.asarray(getattr(res, part)).tolist()
        for part in ("params", "bse", "resid", "factors", "common_se", "error_cov")
        if hasattr(res, part)
    }
    for name, res in results.items()
}
with Path(__file__).with_name(f"format_{FORMAT}.pickle.gz").open("xb") as file:
    file.write(gzip.compress(pickle.dumps((results, expected, frame), protocol=4), mtime=0))
