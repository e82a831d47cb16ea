"""What release 0.3.0 saved: every public class, and each option whose rule has changed since.

Only that release runs `build`. It wrote the fixture, in ``tests/``, with
``python -m stored.release_0_3_0 stored/release_0_3_0.xz``.
"""

import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from stored.readings import contents, notes_of, read_off, readings

import wpcpanel
from wpcpanel import FactorModel, PanelATT, PanelCCE, PanelIFE, compare, replication, simulation

N, T = 14, 20
KEYS = {"entity": "entity", "time": "time"}


def table():
    """A panel with one factor, persistent errors, an instrumented regressor and a policy."""
    rng = np.random.RandomState(3)
    common = rng.randn(N, 1) @ rng.randn(1, T) * 2
    errors = rng.randn(N, T)
    errors[1::2] += errors[::2]
    for t in range(1, T):
        errors[:, t] += 0.6 * errors[:, t - 1]
    z1, z2, w = rng.randn(3, N, T)
    x = z1 + z2 + common / 2 + errors / 4
    y = x + w / 2 + common + errors / 2
    slow = y.copy()
    for t in range(1, T):
        slow[:, t] += 0.5 * slow[:, t - 1]
    columns = {"y": y, "slow": slow, "x": x, "w": w, "z1": z1, "z2": z2}
    data = pd.DataFrame({name: grid.ravel().round(2) for name, grid in columns.items()})
    i, t = np.divmod(np.arange(N * T), T)
    return data.assign(
        entity=[f"e{k}" for k in i],
        time=t + 2000,
        size=1 + i % 4,
        region=i % 7,
        half=i % 2,
        kind=rng.choice(["low", "mid", "high"], N * T),
        reform=np.where(i < 6, 2013 + i % 3, np.nan),
        policy=(i < 6) & (t >= 15 + i % 2),
        lone=(i == 0) & (t >= 16),
        repealed=(i < 5) & (t >= 12) & (t < 15),
    )


DATA = table()
HOLES = DATA.drop([0, 1, 2, 25, 58, 59, 130, 200, 201, 279])
MISSING = DATA.assign(x=DATA["x"].mask(DATA.index.isin([7, 90])))


def ife(formula="y ~ x + w", data=DATA, **options):
    return PanelIFE.from_formula(formula, data, **KEYS, **options)


def regressions():
    base = ife()
    bare = base.fit()
    pc = base.fit(1, method="pc")
    return {
        "model": base,
        "bare": bare,
        "bare holes": ife(data=HOLES).fit(max_factors=2),
        "bare missing": ife("y ~ x + kind", MISSING).fit(1),
        "bare weights": ife(weights="size").fit(1),
        "bare ar": base.fit(ar_order=2),
        "ar ewpc": base.fit(1, ar_order=1, method="ewpc", threshold=0.5),
        "ar holes": ife(data=HOLES).fit(1, ar_order=1, method="hwpc", cluster="region"),
        "pc": pc,
        "given weight": base.fit(1, weight_matrix=np.eye(N) + 0.1),
        "capped": base.fit(max_factors=1, method="hwpc"),
        "stalled": base.fit(2, method="pc", maxiter=1),
        "stalled holes": ife(data=HOLES).fit(3, maxiter=2),
        "separable": base.fit(1, cov_type="separable"),
        "panel-robust": base.fit(1, cov_type="panel-robust"),
        "cr3": pc.get_robustcov_results("cr3"),
        "jackknife": pc.get_robustcov_results("jackknife"),
        "few clusters": pc.get_robustcov_results("cluster", groups="half"),
        "entity bootstrap": pc.get_robustcov_results("bootstrap", scheme="entity", reps=4),
        "driscoll-kraay": pc.get_robustcov_results("driscoll-kraay"),
        "analytic": base.fit(1, bias_correction="analytic"),
        "selection": base.select_factors(2),
        "diagnostics": bare.diagnostics(),
        "placebo test": pc.placebo_test("x", reps=3),
        "sensitivity": base.sensitivity(range(2), method="hwpc"),
        "weak factors": base.weak_factor_intervals(1),
        "summary": bare.summary(),
        "summary table": bare.summary().tables[1],
    }


def dynamics():
    lagged = ife("slow ~ lag(slow) + x")
    corrected = lagged.fit(max_factors=2, bias_correction="dynamic")
    return {
        "lagged uncorrected": lagged.fit(),
        "lagged pc": lagged.fit(1, method="pc", cov_type="cluster"),
        "lagged corrected": corrected,
        "lagged bootstrap": corrected.get_robustcov_results("bootstrap", reps=3),
        "long run": corrected.long_run(),
        "response": corrected.response("x", horizon=3),
    }


def instruments():
    model = ife("y ~ w + [x ~ z1 + z2]")
    fit = model.fit(1)
    return {
        "iv": fit,
        "iv ar": model.fit(1, ar_order=1),
        "iv holes": ife("y ~ [x ~ z1]", HOLES).fit(1, method="pc", cluster="region"),
        "iv past": ife("y ~ [x ~ lag(x) + z1]").fit(0),
        "anderson-rubin": fit.anderson_rubin(),
        "j test": fit.j_test(),
    }


def event_studies():
    since = wpcpanel.event_bins(DATA["time"], DATA["reform"], last=3, leads=4)
    fit = ife("y ~ x + since", DATA.assign(since=since)).fit(1, ar_order=1)
    return {"events": fit, "average effect": fit.average_effect(), "leads": fit.pretrend_test()}


def slopes():
    def cce(formula="y ~ x", data=DATA, **options):
        return PanelCCE.from_formula(formula, data, **KEYS, **options)

    bare = cce().fit()
    return {
        "cce model": cce(data=HOLES),
        "cce bare": bare,
        "cce unbalanced": cce(data=HOLES).fit(),
        "cce pooled": cce().fit("pooled"),
        "cce pooled unbalanced": cce(data=HOLES, trend="linear").fit("pooled"),
        "cce lagged": cce("slow ~ lag(slow) + x", average_lags=1).fit(),
        "cce lagged pooled": cce("slow ~ lag(slow) + x", average_lags=1).fit("pooled"),
        "cce ar": cce().fit(ar_order=1, cluster="region"),
        "cce panel-robust": cce().fit(ar_order=2, cov_type="panel-robust"),
        "equal slopes": bare.homogeneity_test(),
        "cd of residuals": bare.cd_test(),
        "cd": wpcpanel.cd_test(DATA, "slow", **KEYS),
        "cips": wpcpanel.cips_test(HOLES, "slow", **KEYS, lags=1, reps=99),
    }


def treatments():
    def att(formula="y ~ x", data=DATA, treatment="policy", **options):
        return PanelATT.from_formula(formula, data, treatment=treatment, **KEYS, **options)

    model = att()
    blp = model.fit()
    repealed = att("y ~ 1", treatment="repealed").fit(n_factors=1)
    return {
        "att model": model,
        "att bare": blp,
        "att missing": att(data=MISSING).fit(n_factors=1),
        "att ife": model.fit("ife"),
        "att gsynth": model.fit("gsynth", 1),
        "att sdid": model.fit("sdid"),
        "att precision weights": model.fit(n_factors=1, precision_weights=True),
        "att no precision weights": model.fit(n_factors=1, precision_weights=False),
        "att match trends": model.fit(n_factors=1, match_trends=True),
        "att ife match trends": model.fit("ife", 1, match_trends=True),
        "att weighted": att(weights="size").fit(n_factors=1, weighted_fit=True, cluster="region"),
        "att regions": att("y ~ 1", HOLES, time_effects_by="half").fit(n_factors=1),
        "att placebos": att(treatment="lone").fit(),
        "att placebos ife": att("y ~ 1", treatment="lone").fit("ife", 1),
        "att placebos sdid": att("y ~ 1", treatment="lone").fit("sdid"),
        "att placebos precision": att(treatment="lone").fit(n_factors=1, precision_weights=True),
        "att placebos trends": att(treatment="lone").fit(n_factors=1, match_trends=True),
        "att repealed": repealed,
        "att grouped": blp.effects_by(bins=[1, 3], leads=2),
        "att pre-trend": blp.pretrend_test(2),
        "att carryover": repealed.carryover_test(2),
    }


def factor_models():
    wide = DATA.pivot(index="time", columns="entity", values="y")
    model = FactorModel(wide)
    fit = model.fit()
    return {
        "factor model": model,
        "factor bare": fit,
        "factor short": FactorModel(wide[:8]).fit(1),
        "factor holes": FactorModel(wide.mask(np.eye(T, N) > 0)).fit(1, method="hwpc"),
        "interval": fit.conf_int(),
        "thresholded": wpcpanel.threshold_covariance(wide),
    }


def comparisons(fits):
    import statsmodels.formula.api as smf

    def of(*names, **options):
        return compare({name: fits[name] for name in names}, **options)

    ols = smf.ols("y ~ x + C(kind, Treatment('mid'))", DATA).fit()
    stalled = smf.poisson("size ~ x", DATA).fit(maxiter=1, disp=False)
    return {
        "comparison": of("pc", "bare", "separable", "analytic", labels={"x": "Price"}),
        "comparison of models": of("bare missing", "cce unbalanced", "att missing", "iv"),
        "comparison stalled": of("pc", "stalled", rows={"Controls": [True, False]}),
        "comparison one label": of("bare", "iv", labels={"x": "Same", "w": "Same"}),
        "comparison foreign": compare([fits["bare missing"], ols, stalled]),
    }


def others():
    table2 = replication.table2(2, scales=[1.0], threshold=1, progress=False)
    errors = [name for name in wpcpanel.__all__ if name.endswith(("Error", "Warning"))]
    return {
        "simulated": simulation.design2(6, 8, 0),
        "monte carlo": simulation.monte_carlo(float, abs, 4, progress=False),
        "table2": table2,
        "report": table2.summary(),
        **{name: getattr(wpcpanel, name)("Some words.") for name in errors},
    }


def build():
    fits = regressions() | dynamics() | instruments() | event_studies() | slopes() | treatments()
    return fits | factor_models() | comparisons(fits) | others()


def frozen(value):
    """The pickle, the numbers that the object shows, and those of its notes that are stored."""
    stored = pickle.dumps(value, protocol=4)
    numbers = {reading: read_off(value, reading) for reading in readings(value)}
    held = [(note["code"], note["text"]) for kind, note in contents(stored) if kind == "note"]
    return stored, numbers, [note for note in notes_of(value) if note in held]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {name: frozen(value) for name, value in build().items()}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(cases, protocol=4)))
