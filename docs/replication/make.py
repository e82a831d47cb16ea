"""Make the figure and the smaller tables of simulations.rst and divorce.rst.

    python docs/replication/make.py [divorce] [table2] [table3] [strength]

Files go beside this script, and the figures that the pages quote in their text are printed.
The full tables come from ``python -m wpcpanel replicate all --output docs/replication``.
"""

import sys
import warnings
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wpcpanel import InferenceWarning, PanelIFE, replication
from wpcpanel.datasets import load_divorce
from wpcpanel.replication import _literal, _moments, _published, _table2
from wpcpanel.simulation import design2, monte_carlo, strong_design

HERE = Path(__file__).parent
YEARS = _published.years()
TRENDS = {"none": "No trends", "linear": "Linear trends"}


def span(values, digits=2):
    return f"{np.min(values):.{digits}f} to {np.max(values):.{digits}f}"


def table2():
    for threshold in ("cv", 1.0):
        table = replication.table2(scales=[0.7], threshold=threshold, n_jobs=-1)
        print(f"C = {threshold}: {table.summary().notes[-1]}")
        for (_, t, n), run in table.runs.items():
            for statistic, method, (gain, error) in _table2.gains(run.converged_draws):
                if gain < -2 * error:
                    print(f"  reversed: {t}, {n}, {statistic}, {method}: {gain:.3f} ({error:.3f})")
        cells = table.frame.loc[0.7]
        ratio = cells["computed"] / cells["published"] - 1
        print(cells.assign(gap=ratio)[ratio.abs() > 0.1].iloc[:, [0, 1, 2, -1]].round(3))
        spread = cells["mc_se"] * np.sqrt(cells["draws"])
        gaps = (cells["computed"] - cells["published"]).abs()
        print("Within two Monte Carlo SEs:", (gaps < 2 * cells["mc_se"]).sum(), "of", len(gaps))
        print(f"Largest gap, in standard deviations of one draw: {(gaps / spread).max():.2f}")


def table3():
    table = replication.table3(30, scale=1.0, n_jobs=-1)
    cells = table.frame.loc[("converged", "beta1")]
    print(cells["computed"].groupby(["statistic", "method"]).agg(span, 3))
    print(cells.loc["mean", ["failed", "not_converged"]].groupby("method").sum())


def first_slope(data, r, effects, stronger=1):
    model = PanelIFE(data.endog + (stronger - 1) * data.common, data.exog, effects=effects)
    fits = {method: model.fit(r, method=method, cov_type="sparse") for method in ("ewpc", "pc")}
    return {method: fit.params.iloc[0] - 1 for method, fit in fits.items()}


def strength():
    tripled = partial(first_slope, r=2, effects="none", stronger=3)
    print(monte_carlo(partial(design2, 100, 100, scale=0.7), tripled, n_jobs=-1))
    eight = partial(first_slope, r=8, effects="twoway")
    runs = monte_carlo(partial(strong_design, 48, 33, r=8), eight, 400, n_jobs=-1)
    draws = runs.converged_draws
    print(len(draws), "draws:", _moments.variance_ratio(draws["ewpc"], draws["pc"]))


def widths_by_threshold():
    rows = {}
    for threshold in (0.45, 0.5, 0.6, 0.8, 1.0):
        cells = replication.table4(threshold=threshold).frame.xs("WPC", level="method")
        width = cells.xs("upper", level="statistic") - cells.xs("lower", level="statistic")
        ratio = width["computed"] / width["published"]
        rows[f"{threshold:g}"] = {
            "Width, M_F as printed": span(ratio["literal"]),
            "Width, M_F corrected": span(ratio["projection"], 1),
            "Relative efficiency, M_F as printed": span(
                cells["computed"].xs(("literal", "efficiency"), level=["version", "statistic"])
            ),
        }
    pd.DataFrame(rows).T.rename_axis("C").to_csv(HERE / "divorce_thresholds.csv")


def early_stopping(data):
    for trend in TRENDS:
        values = _literal.transformed(data, trend != "none")
        path = np.array(list(islice(_literal.alternate(values[0], values[1:], 10), 3000)))
        paper = replication.published(4).xs((trend, "PC"), level=[0, 1])["estimate"].to_numpy()
        gap, left = (np.abs(path - target).max(axis=1) for target in (paper, path[-1]))
        print(
            f"{trend}: PC is {gap[-1]:.4f} from the paper, and was {gap.min():.4f} from it at "
            f"round {gap.argmin() + 1}; it is within 0.0005 of its limit from round "
            f"{np.flatnonzero(left > 0.0005)[-1] + 2}."
        )


def figure(frame):
    canvas = Figure(figsize=(9, 4), layout="constrained")
    series = [
        ("literal", "published", "published", "0.45", "s"),
        ("package", "computed", "sparse", "#0072B2", "o"),
        ("cluster", "computed", "cluster, by state", "#D55E00", "D"),
    ]
    axes = canvas.subplots(1, 2, sharey=True)
    for ax, (trend, title) in zip(axes, TRENDS.items(), strict=True):
        ax.axhline(0, color="black", linewidth=0.7)
        for k, (version, source, label, color, marker) in enumerate(series):
            cells = frame.loc[(version, trend, "WPC"), source]
            x = np.arange(len(YEARS)) + 0.2 * (k - 1)
            ax.vlines(x, cells["lower"], cells["upper"], color=color, linewidth=1.4)
            ax.plot(x, cells["estimate"], marker, color=color, markersize=4, label=label)
        ax.set_xticks(range(len(YEARS)), YEARS)
        ax.set(title=title, xlabel="Years since the reform")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Effect on the log divorce rate")
    legend = axes[0].get_legend_handles_labels()
    canvas.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    canvas.savefig(HERE / "divorce_effects.png", dpi=130)


def divorce():
    data = load_divorce()
    chosen = {}
    figure(replication.table4().frame)
    widths_by_threshold()
    early_stopping(data)
    for trend, title in TRENDS.items():
        options = {"entity": "state", "time": "year", "trend": None if trend == "none" else trend}
        model = PanelIFE.from_formula("divorce ~ C(reform_bin)", data, **options)
        with warnings.catch_warnings():
            # Criteria that the table leaves out reach the bound.
            warnings.simplefilter("ignore", InferenceWarning)
            picks = pd.DataFrame([model.select_factors(k).selected for k in (8, 10, 12)])
        chosen[title] = {k: ", ".join(map(str, picks[k.lower()])) for k in ("IC", "CP", "ICp2")}
        level = PanelIFE.from_formula("divorce_rate ~ C(reform_bin)", data, **options)
        print(f"{trend}: PC on the rate itself gives {span(level.fit(10, method='pc').params)}")
    pd.DataFrame(chosen).T.rename_axis("Model").to_csv(HERE / "divorce_criteria.csv")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (divorce, table2, table3, strength)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
