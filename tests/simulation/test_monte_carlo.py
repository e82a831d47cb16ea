import numpy as np
import pandas as pd
import pytest
from findings import warned
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

from wpcpanel import ConvergenceWarning, DataWarning, PanelIFE
from wpcpanel.simulation import design2, monte_carlo, strong_design


def run(estimate, reps=6, draw=int, **options):
    return monte_carlo(draw, estimate, reps, progress=False, **options)


@pytest.mark.thorough
def test_one_worker_and_two_give_identical_draws():
    def estimate(data):
        return PanelIFE(data.endog, data.exog).fit(2)

    one, two = (run(estimate, 4, lambda s: strong_design(20, 15, s), n_jobs=k) for k in (1, 2))
    assert_frame_equal(one.draws, two.draws, check_exact=True)
    assert one.draws.iloc[:, 0].nunique() == 4


def test_the_log_holds_the_seed_that_repeats_each_draw():
    short, long, other = run(float, 3), run(float, 6), run(float, 6, seed=1)
    assert long.draws["value"].tolist() == long.log["seed"].tolist()
    assert short.log["seed"].tolist() == long.log["seed"].tolist()[:3]
    assert len({*long.log["seed"], *other.log["seed"]}) == 12


def test_failed_and_unconverged_draws_are_counted_and_left_out_of_the_table():
    def estimate(seed):
        if seed % 6 == 0:
            raise ZeroDivisionError("no luck")
        return {"x": seed % 6, "converged": seed % 6 > 2}

    with warned("failed_draws", "6 draws", "1 failed", "2 didn't", category=ConvergenceWarning):
        runs = run(estimate)
    assert (runs.reps, runs.n_failed, runs.n_not_converged) == (6, 1, 2)
    assert runs.draws["x"].isna().tolist() == (runs.log["status"] == "failed").tolist()
    assert sorted(runs.converged_draws["x"]) == [3, 4, 5]
    assert runs.table.loc["x"].tolist() == pytest.approx([4, 3**-0.5, 1])
    assert "In 1 of the draws: ZeroDivisionError: no luck" in str(runs)


def test_a_fit_that_stops_short_is_noticed_even_if_only_its_numbers_are_returned():
    def estimate(data):
        return PanelIFE(data.endog, data.exog).fit(2, method="pc", maxiter=1).params.to_numpy()

    with warned("failed_draws", "0 failed", "2 didn't"):
        runs = run(estimate, 2, lambda seed: design2(20, 15, seed))
    assert runs.draws.notna().all(axis=None)
    assert runs.table["mean"].isna().all()


def test_a_nan_is_not_dropped_in_silence():
    with warned("failed_draws", "In 3 of", "'y'", category=DataWarning):
        runs = run(lambda seed: {"x": 1, "y": np.nan if seed % 2 else 2})
    assert "'y' is NaN" in runs.summary().notes[-1]


@pytest.mark.parametrize(
    ("estimate", "message"),
    [(lambda _: 1 / 0, "ZeroDivision"), (lambda _: pd.Series([1, 2], ["a", "a"]), "repeated")],
)
def test_it_raises_if_every_draw_fails(estimate, message):
    with pytest.raises(RuntimeError, match=f"All 6 draws failed.*{message}"):
        run(estimate)


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (2, {"value": 2}),
        (np.array([1, 2]), {0: 1, 1: 2}),
        (pd.Series({"params": 1, "b": 2}), {"params": 1, "b": 2}),
    ],
)
def test_what_estimate_may_return(result, expected):
    assert run(lambda _: result).table["mean"].to_dict() == expected


def test_draws_run_on_one_blas_thread():
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        assert run(threads, 1).draws["value"].tolist() == [1]


def test_the_progress_bar_goes_to_stderr_if_asked_for(capsys):
    monte_carlo(int, float, 3)
    assert capsys.readouterr() == ("", "")
    monte_carlo(int, float, 3, progress=True)
    assert "Monte Carlo" in capsys.readouterr().err


@pytest.mark.parametrize("bad", [{"reps": 0}, {"reps": 2.5}, {"seed": -1}])
def test_bad_counts_are_refused(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}="):
        run(float, **bad)
