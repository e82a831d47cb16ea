"""The Monte Carlo experiments behind one table, and the account of their draws."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from wpcpanel._errors import ConvergenceWarning, Note, warn
from wpcpanel._report.progress import Progress
from wpcpanel._report.table import Table
from wpcpanel._results import options
from wpcpanel.replication._moments import Measured
from wpcpanel.replication._result import ReplicatedTable, Report
from wpcpanel.simulation import MonteCarloResults
from wpcpanel.simulation._monte_carlo import run_quietly

Key = tuple[Any, ...]
Draws = Mapping[str, pd.Series]
Experiment = tuple[Callable[[int], Any], Callable[[Any], Any]]


class Study:
    """Runs a table's experiments, all from one seed, so that their estimators share draws.

    `keys` names the parts of each experiment's key.
    """

    def __init__(self, number: int, keys: Sequence[str], reps: int, seed: int) -> None:
        self._number = number
        self._keys = keys
        self._reps = options.integer("reps", reps, 2)
        self._seed = options.integer("seed", seed)
        self.runs: dict[Key, MonteCarloResults] = {}

    def run(
        self, experiments: Mapping[Key, Experiment], n_jobs: int | None, progress: bool | None
    ) -> dict[Key, Draws]:
        """Each experiment's converged draws."""
        total = self._reps * len(experiments)
        with Progress(f"Table {self._number}", progress, total) as bar:
            for key, (draw, estimate) in experiments.items():
                self.runs[key] = run_quietly(draw, estimate, self._reps, self._seed, n_jobs, bar)
        return {key: _usable(run) for key, run in self.runs.items()}

    def cell(self, key: Key, value: Measured, **labels: Any) -> dict[str, Any]:
        """A row of the table's frame, for a value that comes from the experiment `key`."""
        place = dict(zip(self._keys, key, strict=True))
        return {**place, **labels, **value._asdict(), **_counts(self.runs[key])}

    def finish(
        self, title: str, frame: pd.DataFrame, tables: list[Table], notes: list[str]
    ) -> ReplicatedTable:
        """The result, with the draws that were left out counted, shown and warned about."""
        failed = sum(run.n_failed for run in self.runs.values())
        stalled = sum(run.n_not_converged for run in self.runs.values())
        left = [("Draws per experiment", f"{self._reps:,}"), ("Seed", str(self._seed))]
        right = [("Not converged", f"{stalled:,}"), ("Failed", f"{failed:,}")]
        notes = [
            '"paper" is the published value, and Monte Carlo standard errors are in parentheses.',
            *notes,
        ]
        if failed or stalled:
            tables = [*tables, self._losses()]
            notes.append(self._on_losses(failed, stalled))
        report = Report(f"Table {self._number}: {title}", tables, notes, left, right)
        return ReplicatedTable(f"table{self._number}", frame, report, self.runs)

    def _on_losses(self, failed: int, stalled: int) -> Note:
        logs = pd.concat([run.log for run in self.runs.values()])
        reasons = logs.loc[logs["status"] != "ok", "message"]
        commonest = reasons.mode().iloc[0]
        text = (
            f"Of the {len(logs):,} draws for Table {self._number}, "
            f"{failed:,} failed and {stalled:,} didn't converge. The cells leave them out; the "
            f"log of each experiment in .runs gives the reasons. The commonest: {commonest}"
        )
        return warn("failed_draws", text, ConvergenceWarning)

    def _losses(self) -> Table:
        rows = [
            [", ".join(map(str, key)), *map(str, _counts(run).values())]
            for key, run in self.runs.items()
            if run.n_failed or run.n_not_converged
        ]
        header = [", ".join(self._keys), "used", "not converged", "failed"]
        return Table(header, rows, "Experiments with draws left out")


def _usable(run: MonteCarloResults) -> Draws:
    """An experiment whose draws all failed leaves blank cells, and the others stand."""
    if run.n_failed == run.reps:
        return defaultdict(lambda: pd.Series(dtype=float))
    return run.converged_draws


def _counts(run: MonteCarloResults) -> dict[str, int]:
    used = run.reps - run.n_not_converged - run.n_failed
    return {"draws": used, "not_converged": run.n_not_converged, "failed": run.n_failed}
