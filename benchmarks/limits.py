"""Time and memory against what the arithmetic alone would cost."""

import compileall
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import PC, arrays, in_turn, peak_bytes, punched, report
from scipy.linalg import cholesky

import wpcpanel
from wpcpanel import FactorModel, PanelIFE, datasets


def compare(label, job, baseline, **repeats):
    ours, theirs = in_turn([job, baseline], **repeats)
    report(label, ours / theirs, f"{ours:.3f} s against {theirs:.3f} s")


def memory(label, job, unit):
    peak = peak_bytes(job)
    report(label, peak / unit, f"{peak / 1e6:,.0f} MB against {unit / 1e6:,.1f} MB")


def pc(endog, exog):
    return lambda: PanelIFE(endog, exog).fit(3, **PC).bse


def wide():
    endog, exog = arrays(100_000, 50)
    rows = np.concatenate([endog[None], exog]).reshape(300, -1)
    compare("PC, 100,000 x 50: over one Gram product", pc(endog, exog), lambda: rows @ rows.T)
    memory("  memory over the data", pc(endog, exog), rows.nbytes)
    compare("  over 10,000 x 50", pc(endog, exog), pc(*arrays(10_000, 50)))
    compare("PC, 50 x 5,000: over its transpose", pc(*arrays(50, 5000)), pc(*arrays(5000, 50)))
    series = arrays(50_000, 100)[0]
    for method in ("pc", "hwpc"):

        def job(method=method):
            return FactorModel(series).fit(3, method=method)

        memory(f"FactorModel, {method}, 50,000 x 100: memory over the data", job, series.nbytes)


def default():
    for n, t in ((3000, 60), (10_000, 100)):
        endog, exog = arrays(n, t)
        matrix = np.asfortranarray(endog.T @ endog + n * np.eye(n))

        def job(endog=endog, exog=exog):
            return PanelIFE(endog, exog).fit(progress=False).bse

        def baseline(matrix=matrix):
            return cholesky(matrix, lower=True, check_finite=False)

        compare(f"default fit, {n:,} x {t}: over one Cholesky", job, baseline, least=2)
    memory("  memory over one N x N matrix", job, matrix.nbytes)


def holes():
    def job(n, share):
        endog, exog = arrays(n, 40)
        return pc(punched(endog, share), exog)

    compare("PC, 2,000 x 40, 10% missing: over balanced", job(2000, 0.1), job(2000, 0))
    unit = peak_bytes(job(2000, 0.1))
    memory("  memory at 20,000 entities over 2,000", job(20_000, 0.1), unit)


def dummies():
    endog, _ = arrays(3000, 60)
    since = np.arange(60)[:, None] - np.random.default_rng(1).integers(-5, 70, 3000)
    exog = (since == np.arange(60)[:, None, None]).astype(float)
    start = time.perf_counter()
    memory("PC, 60 event-time dummies, 3,000 x 60: memory over data", pc(endog, exog), exog.nbytes)
    print(f"  in {time.perf_counter() - start:.1f} s")


def imports():
    def python(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    # An installed package has its bytecode, and so do the two that it is compared with.
    compileall.compile_dir(Path(wpcpanel.__file__).parent, quiet=1)
    label = "importing both models: over pandas and scipy.linalg"
    compare(
        label,
        python("from wpcpanel import FactorModel, PanelIFE"),
        python("import pandas, scipy.linalg"),
        least=15,
    )


def workers():
    try:
        data, name = datasets.load_divorce(), "divorce"
    except (FileNotFoundError, ImportError):
        data, name = datasets.simulate_reform_panel(), "simulated"
    res = PanelIFE.from_formula("divorce ~ C(reform_bin)", data, entity="state", time="year").fit(
        cov_type="sparse"
    )
    times = []
    for n_jobs in (1, 2, 1, 2):
        start = time.perf_counter()
        res.get_robustcov_results("bootstrap", reps=999, n_jobs=n_jobs, progress=False)
        times.append(time.perf_counter() - start)
    for state, one, two in (("starting them", *times[:2]), ("already running", *times[2:])):
        label = f"999 draws, {name}: two workers, {state}"
        report(label, one / two, f"{two:.1f} s against {one:.1f} s", at_least=True)
