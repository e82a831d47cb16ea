"""Monte Carlo experiments in which every draw is accounted for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wpcpanel._errors import ConvergenceWarning, DataWarning, collect_warnings, listing, warn
from wpcpanel._inference.parallel import run_draws
from wpcpanel._report.progress import Progress
from wpcpanel._report.summary import Displayed, Summary
from wpcpanel._report.table import Table
from wpcpanel._results import options

Draw = Callable[[int], Any]
Estimator = Callable[[Any], Any]


@dataclass(frozen=True)
class _Outcome:
    seed: int
    values: dict[Any, float]
    status: str
    messages: tuple[str, ...]


def _numbers(result: Any) -> dict[Any, float]:
    # A Series shows its labels as attributes, and one of them may be "params".
    if not isinstance(result, pd.Series):
        result = getattr(result, "params", result)
    if not isinstance(result, Mapping | pd.Series):
        result = dict(enumerate(np.ravel(result))) if np.ndim(result) else {"value": result}
    numbers = {name: float(value) for name, value in result.items()}
    if len(numbers) < len(result):
        raise ValueError("estimate returned a Series with repeated labels. Give each its own.")
    return numbers


def _one_draw(draw: Draw, estimate: Estimator, sequence: np.random.SeedSequence) -> _Outcome:
    # Plain integers suit any generator; counting up from a hash keeps them distinct.
    first = int(np.random.SeedSequence(sequence.entropy).generate_state(1)[0])
    seed = (first + sequence.spawn_key[0]) % 2**32
    with collect_warnings() as caught:
        try:
            result = estimate(draw(seed))
            values = _numbers(result)
        except Exception as error:
            return _Outcome(seed, {}, "failed", (f"{type(error).__name__}: {error}",))
    stalled = any(isinstance(warning, ConvergenceWarning) for warning in caught)
    converged = getattr(result, "converged", values.get("converged", True))
    status = "ok" if converged and not stalled else "not converged"
    messages = tuple(dict.fromkeys(map(str, caught)))
    return _Outcome(seed, values, status, messages)


class MonteCarloResults(Displayed):
    """Every draw of an experiment, and what became of it."""

    def __init__(self, outcomes: list[_Outcome]) -> None:
        self._outcomes = outcomes

    @property
    def reps(self) -> int:
        """The number of draws."""
        return len(self._outcomes)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for every draw, with what `estimate` returned; NaN where it failed."""
        index = pd.RangeIndex(self.reps, name="draw")
        return pd.DataFrame([outcome.values for outcome in self._outcomes], index)

    @property
    def log(self) -> pd.DataFrame:
        """Each draw's ``seed``, ``status`` ("ok", "not converged" or "failed") and ``message``."""
        rows = [(o.seed, o.status, " ".join(o.messages)) for o in self._outcomes]
        return pd.DataFrame(rows, columns=["seed", "status", "message"]).rename_axis("draw")

    @property
    def converged_draws(self) -> pd.DataFrame:
        """The rows of `draws` whose status is "ok"."""
        return self.draws[self.log["status"] == "ok"]

    @property
    def n_failed(self) -> int:
        """Draws that raised an error."""
        return sum(outcome.status == "failed" for outcome in self._outcomes)

    @property
    def n_not_converged(self) -> int:
        """Draws in which a fit didn't converge."""
        return sum(outcome.status == "not converged" for outcome in self._outcomes)

    @property
    def table(self) -> pd.DataFrame:
        """Over the converged draws, each quantity's ``mean``, its ``mc_se``, and its ``std``."""
        draws = self.converged_draws
        return pd.DataFrame({"mean": draws.mean(), "mc_se": draws.sem(), "std": draws.std()})

    def _gaps(self) -> list[str]:
        missing = self.converged_draws.isna()
        count = int(missing.any(axis=1).sum())
        if not count:
            return []
        names = listing(missing.columns[missing.any()])
        return [
            f"In {count} of the converged draws a value of {names} is NaN or absent. "
            "The table summarises each quantity over the draws that have it."
        ]

    def summary(self) -> Summary:
        """The table, the counts of draws, and the commonest warnings and errors."""
        good = self.reps - self.n_failed - self.n_not_converged
        left = [("Draws", f"{self.reps:,}"), ("In the table", f"{good:,}")]
        right = [("Not converged", f"{self.n_not_converged:,}"), ("Failed", f"{self.n_failed:,}")]
        counts = Counter(message for outcome in self._outcomes for message in outcome.messages)
        notes = [f"In {n} of the draws: {message}" for message, n in counts.most_common(3)]
        if len(counts) > 3:
            notes.append("The other messages are in .log.")
        notes += self._gaps()
        return Summary("Monte Carlo Results", [Table.from_frame(self.table)], notes, left, right)


def run_quietly(
    draw: Draw, estimate: Estimator, reps: int, seed: int, n_jobs: int | None, bar: Progress
) -> MonteCarloResults:
    """The draws of `monte_carlo`, for a caller that reports the failures itself."""
    task = partial(_one_draw, draw, estimate)
    return MonteCarloResults(run_draws(task, reps, seed, options.workers(n_jobs), bar.advance))


def _warn_of_losses(results: MonteCarloResults) -> None:
    """Warn once of the draws, and of the values, that the table leaves out."""
    lost = results.n_failed + results.n_not_converged
    sentences = []
    if lost:
        sentences.append(
            f"Of {results.reps} draws, {results.n_failed} failed and {results.n_not_converged} "
            "didn't converge. They are in .draws and .log, but not in .table."
        )
    sentences += results._gaps()
    if sentences:
        warn("failed_draws", " ".join(sentences), ConvergenceWarning if lost else DataWarning)


def monte_carlo(
    draw: Callable[[int], Any],
    estimate: Callable[[Any], Any],
    reps: int = 100,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarloResults:
    """Run ``estimate(draw(seed_k))`` for k = 1, ..., reps.

    Each draw has a seed of its own and one BLAS thread, so the results don't depend on the number
    of workers. Draws that fail or don't converge are kept, counted and warned about.

    Parameters
    ----------
    draw : callable
        Takes an integer seed, and returns data.
    estimate : callable
        Takes the data, and returns numbers: a dictionary, a Series, an array, a scalar, or fitted
        results, whose ``params`` are kept. This package's warnings go to the results' `log`. A
        draw hasn't converged if it gives a `~wpcpanel.ConvergenceWarning`, or if the result has a
        false ``converged`` attribute or entry.
    reps : int
        The number of draws.
    seed : int
        The seed from which each draw's is made.
    n_jobs : int, optional
        Workers, as in joblib: -1 uses every core. By default, ``joblib.parallel_config`` decides,
        which is how the draws reach a Dask cluster.
    progress : bool, optional
        Show a progress bar, as in `~wpcpanel.PanelIFE.fit`.

    Raises
    ------
    RuntimeError
        If every draw fails.

    Examples
    --------
    >>> from wpcpanel import PanelIFE
    >>> runs = monte_carlo(
    ...     lambda seed: strong_design(40, 30, seed),
    ...     lambda data: PanelIFE(data.endog, data.exog).fit(2),
    ...     reps=20,
    ...     progress=False,
    ... )
    >>> runs.table["mean"].round(1).tolist()
    [1.0, 3.0]
    """
    reps = options.integer("reps", reps, 1)
    seed = options.integer("seed", seed)
    with Progress("Monte Carlo", progress, reps) as bar:
        results = run_quietly(draw, estimate, reps, seed, n_jobs, bar)
    if results.n_failed == reps:
        raise RuntimeError(f"All {reps} draws failed. The first raised {results.log['message'][0]}")
    _warn_of_losses(results)
    return results
