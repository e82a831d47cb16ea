"""Every public object pickles in the stored format, and what any release pickled opens whole."""

import copy
import dataclasses
import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stored import cases
from stored.opcodes import foreign_names, names
from stored.plain import differences, plain, shown
from stored.read import read

import wpcpanel
from wpcpanel import PanelDataError, PanelIFE, _store
from wpcpanel._notes import registry
from wpcpanel._store import aliases, codec, format1, kinds, labels

pytestmark = pytest.mark.filterwarnings("ignore::wpcpanel.WPCWarning")
HERE = Path(__file__).parent
FROZEN = {path.stem: read(path) for path in sorted(HERE.glob("format_*.xz"))}
OLD = {name: stored for name, (stored, _) in FROZEN["format_1_oldest"].items()}
NEW_DATA = cases.new_data()
PUBLIC = [
    getattr(home, name)
    for home in (wpcpanel, wpcpanel.datasets, wpcpanel.replication, wpcpanel.simulation)
    for name in home.__all__
]


@pytest.fixture(scope="module")
def live():
    return {**cases.build(slow=False), "table2": pickle.loads(OLD["table2"])}


def again(value):
    return pickle.loads(pickle.dumps(value))


def rewordable(difference):
    """Whether it is in text that each release writes afresh, or in a check corrected since."""
    path = difference.partition(":")[0].split("/")
    if {"cross_dependence", "factor_strength"} & {*path} or (
        path[0] == "factor holes" and "variance_explained" in path
    ):
        return True
    return path[1] == "text" or (
        {"notes", "warnings"} & {*path} and path[0] not in ("summary", "report")
    )


@pytest.mark.parametrize(("file", "name"), [(f, name) for f in FROZEN for name in FROZEN[f]])
def test_a_frozen_pickle_shows_what_it_showed(file, name):
    stored, expected = FROZEN[file][name]
    if file == "format_1_newest" and (np.__version__ < "2" or pd.__version__ < "3"):
        pytest.skip("0.1.0 left arrays and labels to numpy 2 and pandas 3, as it found them")
    try:
        value = pickle.loads(stored)
    except ModuleNotFoundError as error:
        if file.startswith("format_1") and error.name.startswith(("pytz", "pandas.core.arrays")):
            pytest.skip(f"0.1.0 left labels to pandas, whose pickle needs {error.name}")
        raise
    stored = pickle.dumps(value)
    # The formula's own objects stay in their nested pickles until predict() needs them.
    assert not foreign_names(stored) or (
        file.startswith("format_1") and name in ("splines", "events")
    )
    found = differences(shown(pickle.loads(stored), NEW_DATA.get(name)), expected, name)
    assert not [difference for difference in found if not rewordable(difference)]


def test_the_fixture_that_came_with_0_1_0_opens():
    stored = gzip.decompress((HERE / "format_1.pickle.gz").read_bytes())
    results, expected, frame = pickle.loads(stored)
    for name, res in results.items():
        for part, values in expected[name].items():
            assert_allclose(getattr(res, part), values, atol=1e-9, err_msg=f"{name}: {part}")
    res = results["balanced"]
    assert_allclose(res.predict(frame).dropna(), res.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("name", ["ewpc", "pc", "holes", "dense weight", "corrected", "weights"])
def test_old_results_work_like_new_ones(live, name):
    def uses(res):
        return {
            "diagonal": res.get_robustcov_results("diagonal").bse,
            "cluster": res.get_robustcov_results("cluster", groups="region").bse,
            "bootstrap": res.get_robustcov_results("bootstrap", scheme="wild", reps=3).bse,
            "diagnostics": res.diagnostics().added_factors,
            "test": float(res.f_test("x1 = x2").fvalue),
            "refit": res.model.fit(2, method="hwpc").params,
            "compared": wpcpanel.compare([res, live["pc"]]).relative_efficiency,
        }

    old, new = uses(pickle.loads(OLD[name])), uses(live[name])
    for key in new:
        assert_allclose(old[key], new[key], rtol=1e-5, atol=1e-6, err_msg=key)


def test_old_results_draw():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = pickle.loads(OLD["chosen"])
    assert res.plot_coefficients().has_data() and res.plot_cv_path().has_data()
    assert res.plot_factors()[0].has_data() and res.plot_error_correlation()[0].has_data()
    assert res.selection.plot()[0].has_data()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("capped", "unsettled_factors"),
        ("cluster", "few_clusters"),
        ("dropped", "too_few_observations"),
        ("stalled", "maxiter"),
        ("weights", "unsafe_weight"),
        ("wild", ""),
    ],
)
def test_the_notes_of_0_1_0_keep_their_words_and_get_today_s_codes(name, code):
    written = FROZEN["format_1_oldest"][name][1]["attributes"]["notes"]
    notes = again(pickle.loads(OLD[name])).notes
    assert code in [note.code for note in notes if note in written]
    assert set(format1._CODES.values()) <= registry().keys()


def test_the_aliases_are_the_names_that_0_1_0_wrote():
    written = {name for stored in OLD.values() for name in names(stored) if "wpcpanel" in name[0]}
    listed = {(f"wpcpanel.{m}", name) for m, text in aliases.NAMES.items() for name in text.split()}
    functions = {value.__name__ for value in PUBLIC if type(value) is type(again)}
    assert written <= listed and {name for _, name in listed - written} <= functions
    for module, name in listed:
        found = pickle.loads(f"c{module}\n{name}\n.".encode())
        assert found in PUBLIC or name not in functions


def test_the_aliases_need_no_module_of_today(tmp_path):
    # A package in which one old module is gone, and another has lost its classes.
    package = tmp_path / "wpcpanel"
    store = [f"_store/{path.name}" for path in _files(_store)]
    for name in ("__init__.py", "_errors.py", "_notes.py", *store):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_bytes((Path(wpcpanel.__file__).parent / name).read_bytes())
    (package / "panel").mkdir()
    (package / "panel" / "_cov_types.py").write_text("today = True")
    code = (
        "import pickle, sys\n"
        "for name in (b'panel._cov_types\\nRequest', b'_report.table\\nTable'):\n"
        "    assert pickle.loads(b'cwpcpanel.' + name + b'\\n.').__name__ == 'Stub'\n"
        "assert sys.modules['wpcpanel.panel._cov_types'].today and 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-E", "-S", "-c", code], cwd=tmp_path, check=True)


def _files(package):
    return Path(package.__file__).parent.glob("*.py")


def test_every_public_class_is_stored_under_one_name(live):
    assert {value for value in PUBLIC if isinstance(value, type)} <= {*map(type, live.values())}
    for name, value in live.items():
        stored = pickle.dumps(value)
        assert not foreign_names(stored), name
        assert type(pickle.loads(stored)) is type(value)


def test_each_kind_is_one_thing():
    assert not kinds.KINDS.keys() & {*codec._BUILDERS, *labels.BUILDERS}
    assert [kinds.kind_of(kinds.locate(kind)) for kind in kinds.KINDS] == list(kinds.KINDS)
    assert f"format_{_store.FORMAT}" in FROZEN


def test_a_class_without_a_kind_is_refused():
    with pytest.raises(pickle.PicklingError, match="Aliases"):
        pickle.dumps(wpcpanel.Interval(aliases.Aliases(), None))


def through_joblib(value):
    joblib.dump(value, file := io.BytesIO(), compress=3)
    return joblib.load(io.BytesIO(file.getvalue()))


WAYS = {f"protocol {k}": lambda v, k=k: pickle.loads(pickle.dumps(v, k)) for k in range(2, 6)}
WAYS |= {"joblib": through_joblib, "deepcopy": copy.deepcopy, "copy": copy.copy}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_copy(live, way):
    for name in ("splines", "interval", "summary table", "simulated", "DataWarning"):
        copied, data = WAYS[way](live[name]), NEW_DATA.get(name)
        assert copied is not live[name]
        assert not list(differences(shown(copied, data), shown(live[name], data)))


def test_fits_of_one_model_hold_its_data_once():
    data = cases.long().assign(**{f"unused{k}": np.arange(84.0) + k for k in range(3)})
    model, marker = cases.model(data), data["unused1"].to_numpy().tobytes()
    fits = [model.fit(1), model.fit(0), model.fit(1, method="pc")]
    fits += [fits[0].get_robustcov_results(name) for name in ("robust", "diagonal")]
    for together in (fits, wpcpanel.compare(fits)):
        stored = pickle.dumps(together)
        assert stored.count(marker) == stored.count(fits[0].factors.to_numpy().tobytes()) == 1
    assert len({id(fit.model) for fit in again(fits)}) == 1
    assert not codec._packed
    old = pickle.loads(OLD["comparison"])
    assert pickle.dumps(old).count(old.results["ewpc"].factors.to_numpy().tobytes()) == 1


def test_a_later_format_is_refused(live, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(codec, "FORMAT", _store.FORMAT + 1)
        stored = pickle.dumps(live["ewpc"])
    with pytest.raises(ValueError, match=f"format {_store.FORMAT + 1}.*later wpcpanel"):
        pickle.loads(stored)


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"panel data", b"novel data"), (b".PanelIFE", b".PanelNEW"), (b"n_missing", b"n_unknown")],
)
def test_a_kind_or_a_field_of_a_later_release_is_refused(live, old, new):
    with pytest.raises(ValueError, match=f"{new.decode()}.*later wpcpanel"):
        pickle.loads(pickle.dumps(live["model"]).replace(old, new))


def test_a_new_field_takes_its_default():
    record = dataclasses.make_dataclass(
        "Record", ["old", ("new", list, dataclasses.field(default_factory=list))], frozen=True
    )
    assert codec.fill(record.__new__(record), {"old": 1}) == record(1, [])


class Tagged(PanelIFE):
    tag = None


def test_a_subclass_and_a_warning_keep_their_attributes(monkeypatch):
    monkeypatch.setitem(sys.modules, __name__, type(sys)(__name__))
    sys.modules[__name__].Tagged = Tagged
    model = Tagged.from_formula("y ~ x1", cases.long(), entity="entity", time="time")
    model.tag = "mine"
    assert type(again(model)) is Tagged and again(model).tag == "mine"
    with pytest.warns(wpcpanel.InferenceWarning) as caught:
        model.fit(0, cov_type="cluster")
    warning = caught.pop(wpcpanel.InferenceWarning).message
    assert (again(warning).code, str(again(warning))) == (warning.code, str(warning))


def test_a_function_that_cant_be_saved_stops_only_predict(live):
    for res in (again(live["lambda"]), pickle.loads(OLD["lambda"])):
        assert not list(differences(plain(res.params), plain(live["lambda"].params)))
        with pytest.raises(PanelDataError, match="'local'"):
            res.predict(cases.long().set_index(["entity", "time"]))
