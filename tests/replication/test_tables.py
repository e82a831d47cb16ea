import pickle
import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from wpcpanel import ConvergenceWarning, FactorModel, PanelIFE, replication
from wpcpanel.replication import _table3, _table5, published
from wpcpanel.simulation import design1, design2

QUICK = {
    2: partial(replication.table2, 2),
    3: partial(replication.table3, 2),
    4: replication.table4,
    5: partial(replication.table5, 2),
}


@pytest.fixture(scope="module")
def cache():
    return {}


@pytest.fixture
def quick(small, cache):
    return lambda k: cache[k] if k in cache else cache.setdefault(k, QUICK[k]())


def test_the_published_numbers():
    assert [published(k).count().sum() for k in (2, 3, 4, 5)] == [81, 72, 144, 80]
    assert published(2).loc[(150, 300, "EWPC")].tolist() == [0.901, 0.973, 0.222]
    assert published(3).loc[(150, 200, "PC", "beta2")].tolist() == [3.0, 1.762]
    assert published(4).loc[("linear", "WPC", "9-10")].tolist() == [-0.017, -0.025, -0.008, 1, 0.52]
    assert published(5).loc[(70, "WPC", "15+")].tolist() == [-0.062, 5.564, 0.465]
    with pytest.raises(ValueError, match="table=1 is unknown"):
        published(1)


@pytest.mark.thorough
@pytest.mark.parametrize("number", [2, 3, 4, 5])
def test_every_published_cell_stands_beside_a_computed_one(quick, number):
    table, paper = quick(number), published(number)
    if number < 4:
        paper = paper.query("T == 50 and N < 150")
    keys = [*paper.index.names, "statistic"]
    cells = table.frame.dropna(subset="published").groupby(keys)["published"]
    assert cells.min().to_dict() == cells.max().to_dict() == paper.stack().dropna().to_dict()
    assert table.frame.drop(columns="published").notna().all(axis=None)
    digits = {"efficiency": 2 if number == 4 else 3}
    for name, column in paper.drop(columns="significant", errors="ignore").items():
        for value in column.dropna():
            assert f"{value:.{digits.get(name, 3)}f}" in str(table)
    assert max(map(len, str(table).splitlines())) <= 100


@pytest.mark.thorough
@pytest.mark.parametrize("number", [2, 3, 5])
def test_one_worker_and_two_give_identical_tables(quick, number):
    one, two = quick(number), QUICK[number](n_jobs=2)
    assert_frame_equal(one.frame, two.frame, check_exact=True)
    assert str(one) == str(two)


def test_a_cell_of_table_2_by_hand(quick):
    table, found = quick(2), []
    for seed in table.runs[0.7, 50, 100].log["seed"]:
        data = design1(100, 50, seed, scale=0.7)
        common = FactorModel(data.endog, demean=False).fit(2, method="hwpc").common.to_numpy()
        found.append(np.sqrt(np.mean((common - data.common) ** 2)))
    cell = table.frame.loc[(0.7, "rmse", "HWPC", 50, 100)]
    assert_allclose(cell, [0.524, np.mean(found), np.ptp(found) / 2, 2, 0, 0])
    assert f"{cell['computed']:.3f} ({cell['mc_se']:.3f})  0.524" in str(table)


def test_cells_of_table_3_by_hand(quick):
    table, found = quick(3), []
    for seed in table.runs["WPC", 50, 75].log["seed"]:
        data = design2(75, 50, seed, scale=0.7)
        fit = PanelIFE(data.endog, data.exog, effects="none").fit(
            2, method="ewpc", cov_type="sparse"
        )
        w, rest = fit.weight_matrix.to_numpy(), data.common + data.errors
        f = np.linalg.eigh(rest @ w @ rest.T)[1][:, -2:]
        gram = np.einsum("ktn,ltn->kl", data.exog @ w, data.exog)
        moment = np.einsum("ktn,tn->k", data.exog @ w, data.endog - f @ f.T @ rest)
        covered = abs(fit.params.iloc[1] - 3) < 1.9607 * fit.bse.iloc[1]
        found.append([fit.params.iloc[1], np.linalg.solve(gram, moment)[1], covered])
    cells = table.frame["computed"].xs(("beta2", "WPC", 50, 75), level=[1, 3, 4, 5])
    means = [("converged", "mean"), ("true+1", "mean"), ("converged", "coverage")]
    assert_allclose(cells[means], np.mean(found, axis=0))
    spread = np.std(found, axis=0, ddof=1)[0] * np.sqrt(50 * 75)
    assert cells["converged", "normalized_se"] == pytest.approx(spread)


def test_a_draw_that_defeats_one_method_is_counted_and_still_serves_the_others(small, monkeypatch):
    fit, calls = _table3._fit, []

    def flaky(data, method):
        calls.append(method)
        if method == "true Sigma" and calls.count(method) == 1:
            raise np.linalg.LinAlgError("singular")
        return fit(data, method)

    monkeypatch.setattr(_table3, "_fit", flaky)
    monkeypatch.setattr(_table3, "sizes", lambda _: [(50, 75)])
    with pytest.warns(ConvergenceWarning, match="Of the 6 draws for Table 3, 1 failed") as caught:
        table = replication.table3(2)
    assert len(caught) == 1
    counts = table.frame.groupby("method")[["draws", "failed"]].max()
    assert counts.T.to_dict("list") == {"WPC": [2, 0], "PC": [2, 0], "true Sigma": [1, 1]}
    assert "true Sigma, 50, 75 1 0 1" in " ".join(str(table).split())
    assert "singular" in table.runs["true Sigma", 50, 75].log["message"][0]


def test_an_experiment_whose_draws_all_fail_leaves_blank_cells(small):
    with pytest.warns(ConvergenceWarning, match="8 failed.*isn't positive definite"):
        table = replication.table5(2, threshold=0)
    assert table.frame["computed"].isna().all()
    assert (table.frame["failed"] == 2).all()
    assert "nan" not in str(table)


@pytest.mark.parametrize(("reading", "shared"), [("joint", True), ("separate", False)])
def test_table_5_resamples_whole_periods(reading, shared):
    period = np.arange(10.0)[:, None] * np.ones(4)
    population = _table5.Population(np.array([100.0]), period[None], 10 * period, period)
    endog, exog = population.draw(200, reading, 0)
    x, f, u = endog // 100, endog // 10 % 10, endog % 10
    assert endog.shape == (200, 4)
    assert not np.ptp(endog, axis=1).any()
    assert (x == exog[0]).all()
    assert [(x == f).all(), (f == u).all(), (x == u).all()] == [shared] * 3
    assert set(u.ravel()) == set(range(10))


def test_saved_files_and_pickles_hold_the_table(quick, tmp_path):
    table = quick(5)
    text, csv, tex = table.save(tmp_path / "new" / "folder")
    assert text.read_text() == f"{pickle.loads(pickle.dumps(table))}\n"
    read = pd.read_csv(csv, index_col=table.frame.index.names)
    assert read.index.tolist() == table.frame.index.tolist()
    assert_allclose(read, table.frame, rtol=1e-5)
    assert tex.read_text().count("5.564") == table._repr_html_().count("5.564") == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex isn't installed")
def test_the_latex_compiles_and_fits_the_page(quick, tmp_path):
    body = "".join(quick(number).summary().as_latex() for number in QUICK)
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log
    assert "$-$0.021 {[}$-$0.030, $-$0.012]" in body


@pytest.mark.parametrize(
    ("table", "bad"),
    [
        ("table2", {"reps": 1}),
        ("table2", {"scales": 0.7}),
        ("table2", {"scales": []}),
        ("table2", {"threshold": "auto"}),
        ("table3", {"scale": -1}),
        ("table3", {"seed": None}),
        ("table4", {"threshold": "cv"}),
        ("table5", {"reps": 2.0}),
    ],
)
def test_bad_arguments_are_refused(small, table, bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}="):
        getattr(replication, table)(**bad)
