import subprocess
import sys

import pandas as pd
import pooch
import pytest

from wpcpanel import replication
from wpcpanel.__main__ import main
from wpcpanel.replication import _table2, _table3


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No download, and only the first row of Tables 2 and 3."""

    def refuse(*_, **__):
        raise ConnectionError("offline")

    monkeypatch.setattr(pooch, "retrieve", refuse)
    for module in (_table2, _table3):
        monkeypatch.setattr(module, "sizes", lambda _: [(50, 75)])


def test_with_no_arguments_it_runs_the_example():
    done = subprocess.run([sys.executable, "-m", "wpcpanel"], capture_output=True, check=True)
    lines = done.stdout.decode().splitlines()
    assert "Cigarette demand" in lines[0] and len(lines) <= 24 and not done.stderr
    paper, recommended, later = ([*map(float, line.split()[-4:-2])] for line in lines[4:7])
    # What the text under the table claims.
    assert abs(paper[0] - recommended[0]) < 0.05
    assert 1.8 < later[0] / recommended[0] < 2.2


def test_without_the_divorce_file_all_runs_the_rest_and_says_what_to_do(
    monkeypatch, tmp_path, capsys
):
    monkeypatch.delenv("WPCPANEL_DATA", raising=False)
    status = main(["replicate", "all", "--reps", "2", "--jobs", "1", "--output", f"{tmp_path}/a/b"])
    out, err = capsys.readouterr()
    assert status == 1
    assert [f"Table {k}:" in out for k in (2, 3, 4, 5)] == [True, True, False, False]
    for name in ("table4", "table5"):
        (line,) = (line for line in err.splitlines() if f"error: {name}" in line)
        assert "https://" in line
        assert "WPCPANEL_DATA" in line
    written = sorted(path.name for path in (tmp_path / "a/b").iterdir())
    assert written == [f"table{k}.{suffix}" for k in (2, 3) for suffix in ("csv", "tex", "txt")]
    assert set(pd.read_csv(tmp_path / "a/b/table3.csv")["draws"]) == {2}


def test_a_wrong_divorce_file_is_an_error_without_a_traceback(monkeypatch, tmp_path, capsys):
    (tmp_path / "empirical_data.rda").write_bytes(b"something else")
    monkeypatch.setenv("WPCPANEL_DATA", str(tmp_path))
    assert main(["replicate", "table4"]) == 1
    assert "isn't the divorce panel" in capsys.readouterr().err


def test_table4(divorce, capsys):
    assert main(["replicate", "table4"]) == 0
    out, err = capsys.readouterr()
    assert len(out.splitlines()) <= 40 and max(map(len, out.splitlines())) <= 80
    assert "-0.021 ±0.009*" in out and "within 13%" in " ".join(out.split())
    assert "Warning" not in err
    assert main(["replicate", "table4", "--full"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "-0.021 [-0.030, -0.012]*" in out
    assert "0.5 was inferred" in out


def test_the_defaults_are_100_draws_on_every_core(monkeypatch, capsys):
    monkeypatch.setattr(replication, "table3", lambda **options: options)
    assert main(["replicate", "table3"]) == 0
    assert capsys.readouterr().out.strip() == "{'reps': 100, 'n_jobs': -1}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("replicate", "required: table"),
        ("replicate table1", "invalid choice: 'table1'"),
        ("table2", "invalid choice: 'table2'"),
        ("replicate table2 --reps 1", "--reps: '1' must be a whole number, 2 or more"),
        ("replicate table2 --reps 2.5", "--reps: '2.5' must be a whole number"),
        ("replicate table2 --jobs 0", "--jobs: '0' must be a whole number, 1 or more, or -1"),
        ("replicate table2 --output taken", "--output 'taken' isn't a folder"),
    ],
)
def test_bad_arguments_stop_it_before_any_work(arguments, message, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    out, err = capsys.readouterr()
    assert message in err
    assert not out
