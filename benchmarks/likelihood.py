"""The likelihood rule beside the soft one.

    python benchmarks/likelihood.py [--share 1] [section ...]

"placebo" needs what placebo.py does, and "portfolio" linearmodels and scikit-learn. The rule's
constants were settled on other seeds than these.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import arrays, peak_bytes, report, seconds

from wpcpanel import FactorModel, PanelIFE
from wpcpanel.simulation import design1, strong_design

RULES = {rule: {"method": "ewpc", "threshold_rule": rule} for rule in ("soft", "likelihood")}
METHODS = {"pc": {"method": "pc"}, **RULES}
# The errors, N, T, the share of cells missing, and the number of draws.
SIZES = [
    ("band", 48, 33, 0, 300),
    ("band", 75, 50, 0, 100),
    ("band", 100, 150, 0, 250),
    ("band", 300, 100, 0, 6),
    ("band", 75, 50, 0.1, 12),
    ("blocks", 48, 33, 0, 300),
    ("blocks", 100, 150, 0, 30),
    ("blocks", 300, 100, 0, 4),
    ("independent", 48, 33, 0, 150),
]


def seeds(count, share):
    return range(2000, 2000 + max(2, round(count * share)))


def show(title, rows):
    table = pd.DataFrame.from_dict(rows, orient="index").round(3)
    print(f"{title}\n{table.to_string()}\n", flush=True)


def block_covariance(n, rng):
    """Blocks of 1 to 15 entities, each with two shocks of its own, in a shuffled order."""
    cov, start = np.zeros((n, n)), 0
    while start < n:
        size = min(rng.choice([1, 2, 3, 5, 8, 15]), n - start)
        exposure = rng.standard_normal((size, 2)) * rng.uniform(0.3, 1.2)
        block = slice(start, start + size)
        cov[block, block] = exposure @ exposure.T + np.diag(rng.uniform(0.2, 1, size))
        start += size
    order = rng.permutation(n)
    return cov[np.ix_(order, order)]


def one_draw(errors, n, t, missing, seed):
    """For each method: q, the mean squared error times NT, and the coverage."""
    draw = strong_design(n, t, seed, scale=0 if errors == "independent" else 0.7)
    endog, cov, rng = draw.endog, draw.error_cov, np.random.default_rng([seed, 7])
    if errors == "blocks":
        cov = block_covariance(n, rng)
        endog = endog - draw.errors + rng.standard_normal((t, n)) @ np.linalg.cholesky(cov).T
    model, found = PanelIFE(np.where(rng.random((t, n)) < missing, np.nan, endog), draw.exog), {}
    for name, options in METHODS.items():
        fit = model.fit(2, progress=False, **options)
        weight, miss = fit.weight_matrix.to_numpy(), (fit.params - draw.params).abs()
        margin = fit.conf_int()[1] - fit.params
        found["q", name] = np.sqrt(n * np.vdot(weight @ cov, weight)) / np.trace(weight)
        found["rmse", name] = n * t * np.mean(miss**2)
        found["covers", name] = np.mean(miss < margin)
    # What the last fit would give if its variances carried the ridge.
    estimate = fit._fit.errors.covariance()
    found["covers", "ridged"] = np.mean(miss < margin * np.sqrt(1 + estimate.ridge))
    found["variance", "plain"] = np.mean(estimate.variances / np.diag(cov))
    found["variance", "ridged"] = found["variance", "plain"] * (1 + estimate.ridge)
    return found


def slopes(share):
    for *size, count in SIZES:
        draws = pd.DataFrame([one_draw(*size, seed) for seed in seeds(count, share)])
        means = {
            key: np.sqrt(mean) if key[0] == "rmse" else mean for key, mean in draws.mean().items()
        }
        title = "{}, {} x {}, {:.0%} missing".format(*size) + f", {len(draws)} draws"
        print(f"{title}\n{pd.Series(means).unstack().round(3).to_string(na_rep='')}\n", flush=True)


def common(share):
    rows = {}
    for n, t, count in ((75, 50, 60), (40, 150, 15), (150, 100, 10), (100, 150, 10)):
        errors = []
        for seed in seeds(count, share):
            draw = design1(n, t, seed, scale=0.7)
            model = FactorModel(draw.endog, demean=False)
            fits = (model.fit(2, progress=False, **options) for options in METHODS.values())
            errors.append([np.sqrt(np.mean((fit.common - draw.common) ** 2)) for fit in fits])
        rows[f"{n} x {t}"] = dict(zip(METHODS, np.mean(errors, axis=0), strict=True))
    show("Design 1: RMSE of the common component", rows)


def placebo(share):
    """The panels and regressors of placebo.py, whose true coefficient is zero."""
    from placebo import PANELS, real

    methods = {"hwpc": {"method": "hwpc"}, **RULES}
    for order, names, count in ((0, list(PANELS), 60), (2, list(PANELS)[:2], 60)):
        rows, shared = {}, {"ar_order": order, "n_starts": 2, "progress": False}
        for name in names:
            first = PanelIFE(*real(name, "law", 0)[:2]).fit(method="pc", **shared)
            found = []
            for seed, kind in product(seeds(count, share), ("law", "series")):
                model = PanelIFE(*real(name, kind, seed)[:2])
                fits = [model.fit(first.n_factors, **shared, **how) for how in methods.values()]
                found.append([(fit.params.iloc[0], fit.pvalues.iloc[0] < 0.05) for fit in fits])
            found = np.reshape(found, (-1, 2, len(methods), 2))
            rmse = np.sqrt(np.mean(found[..., 0] ** 2, axis=0))
            ratios = np.sqrt(np.prod(rmse / rmse[:, [1]], axis=0))  # over the two kinds
            rows[f"{name}, {first.n_entities} x {first.n_periods}"] = {
                **{("rmse", key): ratios[k] for k, key in enumerate(methods)},
                **{("rejects", key): found[:, :, k, 1].mean() for k, key in enumerate(methods)},
            }
        rows["mean"] = pd.DataFrame(rows).mean(axis=1).to_dict()
        show(f"ar_order={order}: RMSE over the soft rule's, and rejections at 5%", rows)


def portfolio(_):
    """Minimum-variance weights from 60 months, held for the next 12, in percent a month."""
    from linearmodels.datasets import french
    from sklearn.covariance import LedoitWolf

    returns = 100 * french.load().loc[:, "NoDur":].to_numpy()

    def factors(*args, **options):
        return lambda past: FactorModel(past).fit(*args, **options).cov.to_numpy()

    estimators = {
        "Ledoit-Wolf": lambda past: LedoitWolf().fit(past).covariance_,
        "sample": lambda past: np.cov(past.T),
        "default": factors(),
        "default, likelihood": factors(**RULES["likelihood"]),
        **{f"r = {r}": factors(r) for r in ("er", 1, 2, 3, 5, 10)},
        **{f"r = {r}, likelihood": factors(r, **RULES["likelihood"]) for r in ("er", 3)},
    }
    rows, squares, starts = {}, {}, range(60, len(returns) - 11, 12)
    for name, estimator in estimators.items():
        held, promised = [], []
        for start in starts:
            weights = np.linalg.solve(estimator(returns[start - 60 : start]), np.ones(30))
            held.append(returns[start : start + 12] @ weights / weights.sum())
            promised.append(1 / weights.sum())
        squares[name] = np.mean((held - np.mean(held)) ** 2, axis=1)
        spread, gaps = np.std(held), squares[name] - squares["Ledoit-Wolf"]
        rows[name] = {
            "realised": spread,
            "se of the gap to Ledoit-Wolf": np.std(gaps) / np.sqrt(len(gaps)) / (2 * spread),
            "promised": np.sqrt(np.mean(promised)),
        }
    chosen = [FactorModel(returns[k - 60 : k]).fit(method="pc").n_factors for k in starts]
    show(f"Standard deviation; the default's median r is {np.median(chosen):g}", rows)


def speed(_):
    for n, t in ((48, 33), (100, 150), (300, 100), (3000, 60)):
        draw = strong_design(n, t, 1000)
        panels = {"strong design": (draw.endog, draw.exog), "neighbours": arrays(n, t)}
        for name, panel in list(panels.items())[: 1 + (n == 3000)]:
            jobs = [
                lambda panel=panel, rule=rule: PanelIFE(*panel).fit(progress=False, **rule).bse
                for rule in RULES.values()
            ]
            soft, ours = (seconds(job, budget=0.5, least=2) for job in jobs)
            label, detail = f"{name}, {n:,} x {t}", f"{ours:.2f} s against {soft:.2f} s"
            if n < 3000:
                print(f"{label}: {detail}")
                continue
            report(f"{label}: over the default fit", ours / soft, detail)
            peak = peak_bytes(jobs[1])
            report("  memory over one N x N matrix", peak / (8 * n * n), f"{peak / 1e6:.0f} MB")


SECTIONS = {job.__name__: job for job in (slopes, common, placebo, portfolio, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}")
    parser.add_argument("--share", type=float, default=1, help="the share of the draws to make")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments.share)
