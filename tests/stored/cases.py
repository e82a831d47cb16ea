"""An object of every public class, from every kind of panel, weight and covariance.

Release 0.1.0 ran this file to write the fixtures of format 1, so those hold only the cases of
that time. Add a line for each new public class, and for each option that stores a new record.
"""

import datetime
import decimal
import functools
import importlib.util
import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wpcpanel
from wpcpanel import FactorModel, PanelIFE, compare, replication, simulation

N, T = 7, 12
event_bins = wpcpanel.event_bins  # for a formula, as are the next and `squared`
KNOTS = np.array([0.5, 1.5])
ARROW = importlib.util.find_spec("pyarrow") is not None


def squared(x):
    """A user's own function. The fixtures refer to it by this name."""
    return x**2


def long(entities=None, periods=None):
    """A simulated long table, with these labels."""
    rng = np.random.RandomState(0)  # this stream never changes
    common = rng.randn(N, 1) @ rng.randn(1, T)
    errors = rng.randn(N, T)
    errors[1::2] += 2 * errors[:-1:2]
    x1, x2 = rng.randn(2, N, T) + common / 2 + 1
    i, t = np.divmod(np.arange(N * T), T)
    return pd.DataFrame(
        {
            "entity": i if entities is None else pd.Index(entities)[i],
            "time": t + 2000 if periods is None else pd.Index(periods)[t],
            "y": (x1 + 3 * x2 + 2 * common + errors / 3).ravel().round(3),
            "x1": x1.ravel().round(3),
            "x2": x2.ravel().round(3),
            "size": rng.randint(1, 5, N * T),
            "kind": rng.choice(["low", "mid", "high"], N * T),
            "region": i % 3,
            "reform": np.where(i < 4, 2003 + i, np.nan),
        }
    )


def model(data, formula="y ~ x1 + x2", **options):
    return PanelIFE.from_formula(formula, data, entity="entity", time="time", **options)


def wide(data, value="y"):
    return data.set_index(["time", "entity"])[value].unstack()


def labelled():
    """Tables with every kind of label."""
    names, dates = list("abcdefé"), functools.partial(pd.date_range, "2001-03-20", periods=T)
    tables = {
        "dates": long(names, dates(freq=pd.offsets.MonthEnd())),
        "zoned": long(np.arange(N) / 2, dates(tz="Europe/Paris")),
        "quarters": long(pd.array(names, "string"), pd.period_range("2001Q1", periods=T, freq="Q")),
        "years": long(pd.array(range(N), "Int16"), pd.period_range("2001", periods=T, freq="Y")),
        "days": long(pd.CategoricalIndex(names, names[::-1]), dates().date),
        "durations": long(pd.interval_range(0, N), pd.to_timedelta(range(T), unit="D")),
        "text": long([*names[:-1], 7], [f"2001-{month:02}" for month in range(1, T + 1)]),
    }
    arrow = long(names).convert_dtypes(dtype_backend="pyarrow" if ARROW else "numpy_nullable")
    return {**tables, "arrow": arrow}


def formulas():
    """Formulas that remember something, each with its table."""
    data = long()
    data = data.assign(
        bins=pd.cut(data["x2"], [-9, 0.5, 1.5, 9]),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data["size"], unit="D"),
        flag=pd.array(data["x1"] > 1, "boolean"),
        price=[decimal.Decimal(int(size)) for size in data["size"]],
        when=datetime.date(2020, 1, 1),
        unpicklable=lambda frame: [lambda: None] * len(frame),
    ).set_axis([f"row {k}" for k in range(len(data))])
    return {
        "stateful": (data, "y ~ center(x1) + standardize(x2) + bs(size, df=3)"),
        "splines": (data, "y ~ cr(x1, knots=KNOTS, constraints='center') + np.exp(x2 / 9)"),
        "levels": (data, "y ~ x1 * flag + C(kind, Treatment('mid')) + bins + C(day)"),
        "function": (data, "y ~ squared(x1) + lag(y) + diff(x2)"),
        "events": (data, "y ~ x1 + x2 + C(event_bins(time, reform, last=3))"),
    }


def awkward_table():
    """A column of every dtype, most with a missing value."""
    days = pd.DatetimeIndex(["2001-10-28", None, "2001-10-29"])
    columns = {
        "small": np.array([1, 2, 3], np.uint8),
        "text": ["b", None, "é"],
        "objects": pd.Series(["b", None, "a"], dtype=object),
        "mixed": [(1, days[0]), decimal.Decimal("0.1"), pd.NA],
        "seconds": days.as_unit("s"),
        "zoned": days.tz_localize("Europe/Paris"),
        "offset": days.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
        "durations": days - days[0],
        "months": days.to_period("M"),
        "weeks": days.to_period("W-WED"),
        "bins": pd.cut([1, np.nan, 5], [0, 2.5, 9]),
        "levels": pd.Categorical(["b", None, "a"], ["c", "b", "a"]),
        "string": pd.array(["b", None, "b"], "string[python]"),
        "identifiers": pd.array([2**62 + 1, None, 3], "Int64"),
        "floats": pd.array([0.1, None, 3], "Float32"),
        "flags": pd.array([True, None, False], "boolean"),
        "sparse": pd.arrays.SparseArray([0.5, np.nan, 1]),
    }
    if ARROW:
        import pyarrow as pa

        given = {
            "text": pa.array(["b", None, "b"]),
            "integers": pa.array([2**62 + 1, None, 3]),
            "dates": pa.array(days).cast(pa.date32()),
            "zoned": pa.array(columns["zoned"]),
        }
        columns |= {f"arrow {key}": pd.arrays.ArrowExtensionArray(a) for key, a in given.items()}
        columns["arrow string"] = pd.array(["b", None, "b"], "string[pyarrow]")
    return pd.DataFrame(columns)


def new_data():
    """For each case that has one, a table to predict on."""
    return {**labelled(), **{name: data for name, (data, _) in formulas().items()}, "ewpc": long()}


def _regressions():
    data = long()
    base, indexed = model(data), data.set_index(["entity", "time"])
    grids = [wide(data, name) for name in ("y", "x1", "x2")]
    holes = data.drop([5, 17, 40])
    thin = data[(data["entity"] != 2) | (data["time"] == 2003)].assign(
        x1=lambda d: d["x1"].mask(d["entity"] == 4)
    )
    dense = np.eye(N) + 0.1
    local = lambda x: x + 1  # noqa: E731, F841
    paper = {"method": "ewpc", "cov_type": "sparse"}
    ewpc = base.fit(1, threshold=0.6, **paper)
    pc = base.fit(1, method="pc", cov_type="robust")
    return {
        "model": base,
        "ewpc": ewpc,
        "chosen": base.fit("er", max_factors=2),
        "capped": base.fit("icp2", max_factors=1, method="hwpc", cov_type="diagonal"),
        "pc": pc,
        "no factors": base.fit(0, method="pc", cov_type="unadjusted", debiased=False),
        "no regressors": model(data, "y ~ 1").fit(1),
        "diagonal ewpc": base.fit(1, threshold=9, threshold_rule="hard"),
        "dense weight": base.fit(
            1, weight_matrix=dense, min_eigenvalue=0.1, cov_type="sparse", seed=3, n_starts=2
        ),
        "diagonal weight": base.fit(1, weight_matrix=np.diag(np.arange(1.0, N + 1))),
        "diagonal": ewpc.get_robustcov_results("diagonal"),
        "cluster": pc.get_robustcov_results("cluster", groups=["entity", "time"]),
        "series groups": pc.get_robustcov_results("cluster", groups=data["kind"]),
        "array groups": pc.get_robustcov_results("cluster", groups=data["region"].to_numpy()),
        "driscoll-kraay": ewpc.get_robustcov_results("driscoll-kraay", maxlags=2),
        "parametric": ewpc.get_robustcov_results("bootstrap", reps=3),
        "wild": pc.get_robustcov_results("bootstrap", scheme="wild", reps=3, block_length=2),
        "entity": pc.get_robustcov_results("bootstrap", scheme="entity", reps=3, seed=1),
        "regions": model(
            data, "y ~ x1 + x2 + region", time_effects_by="region", drop_absorbed=True
        ).fit(1, method="pc"),
        "ar": base.fit("icp2", max_factors=1, ar_order=2),
        "ar holes": model(holes).fit(1, ar_order=1, method="hwpc", cov_type="jackknife"),
        "clusters": base.fit(1, ar_order=1, cluster="region"),
        "corrected": base.fit(1, bias_correction="analytic", bias_kwds={"serial_lags": 1}, **paper),
        "corrected pc": base.fit(1, method="pc", bias_correction="analytic"),
        "stalled": base.fit(2, method="pc", maxiter=1),
        "trends": model(data, trend="quadratic", effects="entity").fit(1),
        "intercept": model(data, effects="none").fit(1, method="hwpc"),
        "holes": model(holes).fit(1, **paper),
        "weights": model(data, weights="size", effects="time").fit(
            1, method="hwpc", cov_type="sparse"
        ),
        "dropped": model(thin).fit(1, weight_matrix=dense),
        "multiindex": PanelIFE(indexed["y"], indexed[["x1", "x2"]]).fit(1),
        "arrays": PanelIFE(grids[0].to_numpy(), np.array(grids[1:])).fit(1),
        "wide": PanelIFE(grids[0][::-1], np.array(grids[1:])[:, ::-1]).fit(1),
        "every dtype": model(data.join(awkward_table())).fit(1, method="pc"),
        "lambda": PanelIFE.from_formula("y ~ local(x1) + x2", indexed).fit(1),
        **{name: model(table).fit(1, method="pc") for name, table in labelled().items()},
        **{name: model(*given).fit(1, method="pc") for name, given in formulas().items()},
    }


def _factor_models():
    table = wide(long(list("abcdefg"))).set_axis(pd.bdate_range("2001-01-01", periods=T))
    base = FactorModel(table, standardize=True)
    holes = table.mask(np.eye(T, N) > 0).set_axis(pd.period_range("2001-01", periods=T, freq="M"))
    nested = table.set_axis(pd.MultiIndex.from_arrays([list("aaabbbb"), range(N)]), axis=1)
    fit, used = base.fit(1), wpcpanel.threshold_covariance(table)
    used.cv_path  # noqa: B018
    return {
        "factor model": base,
        "factor": fit,
        "factor chosen": base.fit("gr", max_factors=2, method="pc", cov_type="diagonal", maxlags=1),
        "factor weight": base.fit(1, weight_matrix=np.eye(N) + 0.1),
        "factor holes": FactorModel(holes).fit(1, method="hwpc"),
        "factor array": FactorModel(table.to_numpy(), demean=False).fit(1),
        "factor nested": FactorModel(nested).fit(1),
        "factor long": FactorModel.from_long(long(), value="y", entity="entity", time="time").fit(
            1
        ),
        "factor selection": base.select_factors(2),
        "interval": fit.conf_int(),
        "thresholded": wpcpanel.threshold_covariance(holes, threshold=2),
        "thresholded used": used,
    }


def _treatment_effects():
    data = long()
    entity, time = (data[key].rank(method="dense") for key in ("entity", "time"))
    data["d"] = (entity <= 3) & (time >= T - 1)
    att = wpcpanel.PanelATT.from_formula(
        "y ~ x1", data, treatment="d", entity="entity", time="time"
    )
    blp = att.fit()
    return {
        "att": att,
        "blp": blp,
        "ife": att.fit("ife", 1),
        "pre-trend": blp.pretrend_test(1),
        "sdid effects": att.fit("sdid").effects_by(),
    }


def _slopes():
    data, keys = long().drop([5, 40]), {"entity": "entity", "time": "time"}
    cce = wpcpanel.PanelCCE.from_formula("y ~ x1", data, averages=["y", "x1", "x2"], **keys)
    mean_group = cce.fit(ar_order=1, cluster="region")
    return {"cce": cce, "mean group": mean_group, "equal slopes": mean_group.homogeneity_test()}


def _remedies():
    draw = simulation.dynamic_design(N, T, 0, lagged_outcome=0.3, r=1, scale=0)
    dynamic = PanelIFE(draw.endog, draw.exog).fit(max_factors=1, bias_correction="dynamic")
    return {
        "dynamic": dynamic,
        "recursive": dynamic.get_robustcov_results("bootstrap", reps=3),
        "long run": dynamic.long_run(),
        "response": dynamic.response("x1", horizon=3),
        "weak factors": model(long()).weak_factor_intervals(1),
    }


def _instruments():
    walks = long().assign(walk=lambda d: d.groupby("entity", observed=True)["x2"].cumsum())
    noisy = model(walks.assign(walk=walks["walk"].cumsum() ** 2 / 100), "y ~ noisy(walk)")
    instrumented = model(long(), "y ~ [x1 ~ x2 + size]")
    fit = instrumented.fit(0, method="hwpc")
    return {
        "instruments": fit,
        "instruments ar": instrumented.fit(0, ar_order=1),
        "anderson-rubin": fit.anderson_rubin(),
        "j test": fit.j_test(),
        "noisy": noisy.fit(0, method="pc"),
        "noisy ar": noisy.fit(0, ar_order=1),
    }


def _event_studies():
    import statsmodels.formula.api as smf

    data = long().assign(since=lambda d: event_bins(d["time"], d["reform"], last=3, leads=2))
    fit = model(data, "y ~ x1 + since").fit(0, method="pc")
    fits, rows = [fit, smf.ols("y ~ x1", data).fit()], {"Average": [fit.average_effect(), None]}
    return {
        "average effect": fit.average_effect(),
        "leads": fit.pretrend_test(),
        "mixed comparison": compare(fits, rows=rows),
    }


def _policies():
    """Counts; and a fit with a line of the treated's own, and shocks that they share."""
    rng = np.random.RandomState(0)
    t, i = np.indices((10, 24))
    y = rng.randn(10, 24) + (i < 12) * (t + 2 * rng.randn(10, 1))
    grids = {"t": t, "i": i, "y": y, "d": (i < 12) & (t > 6), "n": rng.poisson(5, t.shape)}
    data = pd.DataFrame({name: grid.ravel() for name, grid in grids.items()}).assign(size=2.0)
    keys = {"treatment": "d", "entity": "i", "time": "t"}
    counts = wpcpanel.PanelATT.from_formula(
        "n ~ 1", data, **keys, family="poisson", exposure="size"
    )
    return {
        "counts": counts.fit(),
        "own line": wpcpanel.PanelATT.from_formula("y ~ 1", data, **keys).fit(n_factors=0),
    }


def _many_entities():
    data = simulation.strong_design(300, 8, seed=0)
    return {"sparse weight": FactorModel(data.endog).fit(1, method="ewpc", threshold=1.0)}


def _estimate(draw):
    if draw % 3 == 0:
        raise ValueError("This draw fails.")
    return {"value": draw % 7, ("a", 1): 0.5}


def _saved(file, name):
    frozen = pickle.loads(lzma.decompress(Path(__file__).with_name(file).read_bytes()))
    return pickle.loads(frozen[name][0])


def build(slow=True):
    """The objects, by name. The paper's tables are `slow`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = _regressions()
        base, used = fits["model"], fits["chosen"]
        summary, _ = used.summary(), used.diagnostics().summary()  # these fill the caches
        five = {name: fits[name] for name in ("pc", "ewpc", "diagonal", "cluster", "corrected")}
        objects = {
            **fits,
            **_factor_models(),
            **_treatment_effects(),
            **_slopes(),
            **_policies(),
            **_remedies(),
            **_instruments(),
            **_event_studies(),
            "placebo test": fits["pc"].placebo_test("x1", reps=3),
            "selection": base.select_factors(2),
            "diagnostics": fits["holes"].diagnostics(),
            "diagnostics used": used.diagnostics(),
            "comparison": compare(five, terms=["x1"], labels={"x1": "<x>"}, precision="intervals"),
            "sensitivity": base.sensitivity(range(2), method="hwpc"),
            "summary": summary,
            "summary table": summary.tables[1],
            "att of 0.2.0": _saved("format_2.xz", "blp"),
            "simulated": simulation.design2(N, T, 0),
            "monte carlo": simulation.monte_carlo(int, _estimate, 8, progress=False),
        }
        # An interval holds anything, and shows these labels with their dtypes.
        indexes = {name: pd.Index(column.dropna()) for name, column in awkward_table().items()}
        objects["indexes"] = wpcpanel.Interval(indexes, None)
        for name in wpcpanel.__all__:
            if name.endswith(("Error", "Warning")):
                objects[name] = getattr(wpcpanel, name)("Some words.")
        if slow:
            objects |= _many_entities()
            objects["table2"] = replication.table2(2, scales=[1.0], threshold=1, progress=False)
            objects["report"] = objects["table2"].summary()
    return objects
