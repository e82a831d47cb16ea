"""The command line: ``python -m wpcpanel``."""

from __future__ import annotations

import argparse
import sys
import tempfile
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from wpcpanel import PanelDataError, PanelIFE, replication
from wpcpanel._errors import collect_warnings
from wpcpanel._report.summary import Summary
from wpcpanel._report.table import Table, bound_labels, fixed
from wpcpanel.datasets import load_cigar

_MEANING = (
    "The paper's fit is model.fit(). Its own standard errors assume that the errors are "
    "independent over time. Here, as on most real panels, they aren't, so the fit reports "
    "standard errors that allow for that.",
    "The recommended fit is model.fit(ar_order=2), which weights over time too. On most real "
    "panels that gives the smaller error.",
    "Both measure the effect within the year. With lag(price, range(5)) in the formula, "
    "response('price') shows that the effect about doubles in four years.",
)
_TABLES = ("table2", "table3", "table4", "table5")


def _estimate(fit: Any, row: str | int) -> list[str]:
    """One estimate, its standard error and its interval, as text."""
    lower, upper = fit.conf_int().loc[row]
    return list(map(fixed(2), (fit.params[row], fit.bse[row], lower, upper)))


def example() -> None:
    """Fit cigarette demand by the paper's estimator and by the recommended one, and compare."""
    logs = "sales = log(sales)\nprice = log(price / cpi)\nincome = log(ndi / cpi)"
    data = load_cigar().eval(logs)

    def model(right: str) -> PanelIFE:
        return PanelIFE.from_formula(f"sales ~ {right}", data, entity="state", time="year")

    static = model("price + income")
    lagged = model("lag(price, range(5)) + lag(income, range(5))")
    with collect_warnings():  # the summaries have them
        paper = static.fit(progress=False)
        weighted = static.fit(ar_order=2, progress=False)
        response = lagged.fit(ar_order=2, progress=False).response("price")
    rows = [
        ["The paper's fit", *_estimate(paper, "price")],
        ["The recommended fit", *_estimate(weighted, "price")],
        ["The same with lags, after four years", *_estimate(response, 4)],
    ]
    table = Table(["Price elasticity", "estimate", "std err", *bound_labels(0.05)], rows)
    print(Summary("Cigarette demand in 46 US states, 1963-1992", [table]))
    for paragraph in _MEANING:
        print(f"\n{textwrap.fill(paragraph, 78)}")


def _whole(allowed: Callable[[int], bool], expected: str) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.removeprefix("-").isdecimal() and allowed(int(text))):
            raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, {expected}")
        return int(text)

    return parse


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m wpcpanel",
        description="With no command, fit an example: cigarette demand, in two ways.",
    )
    commands = parser.add_subparsers(dest="command")
    command = commands.add_parser(
        "replicate",
        help="compute Bai and Liao's tables, and print them beside the published ones",
        description="Compute Bai and Liao's tables, and print them beside the published ones.",
        epilog="Tables 4 and 5 need the divorce panel, which is read from the folder that "
        "WPCPANEL_DATA names, or else downloaded. Table 4 has no draws.",
    )
    command.add_argument("table", choices=[*_TABLES, "all"])
    command.add_argument(
        "--reps",
        type=_whole(lambda reps: reps >= 2, "2 or more"),
        default=100,
        help="draws for each experiment (default: 100, as in the paper)",
    )
    command.add_argument(
        "--jobs",
        type=_whole(lambda jobs: jobs >= 1 or jobs == -1, "1 or more, or -1 for every core"),
        default=-1,
        help="worker processes, which don't change the results (default: every core)",
    )
    command.add_argument(
        "--output", metavar="FOLDER", help="also write each table there, as text, CSV and LaTeX"
    )
    command.add_argument(
        "--full", action="store_true", help="print every version of Table 4, as --output writes it"
    )
    return parser


def _replicate(names: Sequence[str], reps: int, jobs: int, folder: Path | None, full: bool) -> int:
    """Print each table that can be computed. The status is 1 if one can't."""
    status = 0
    for name in names:
        draws = {} if name == "table4" else {"reps": reps, "n_jobs": jobs}
        try:
            with collect_warnings() as caught:
                table = getattr(replication, name)(**draws)
            shown = table.summary(full=full) if name == "table4" else table
            print(f"{shown}\n", flush=True)
            for warning in caught:  # a command has no line of the user's to point at
                print(textwrap.fill(f"{type(warning).__name__}: {warning}", 80), file=sys.stderr)
            if folder is not None:
                print("Wrote", ", ".join(map(str, table.save(folder))), file=sys.stderr)
        except BrokenPipeError:
            raise
        except (OSError, ImportError, PanelDataError) as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            status = 1
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.command is None:
        example()
        return 0
    folder = None if args.output is None else Path(args.output).expanduser()
    if folder is not None:
        # Find out now, and not after minutes of simulation.
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            parser.error(f"--output {args.output!r} isn't a folder to write in: {error.strerror}")
    names = _TABLES if args.table == "all" else [args.table]
    return _replicate(names, args.reps, args.jobs, folder, args.full)


if __name__ == "__main__":
    sys.exit(main())
