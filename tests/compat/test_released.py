"""What earlier releases computed and stored."""

import io
import json
import pickle
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastfood as ff
import released
import released_auto
from fastfood._solvers.ridge import factors
from fastfood._solvers.sgd import schedule
from helpers import FIXTURES

RELEASED = FIXTURES / "released"
FIRST, FOURTH = RELEASED / "2380a61", RELEASED / "2795038" / "kernel"
KERNEL = released.RECIPES | released.SINCE_VERSION_4
PICKLED = [(FIRST, name) for name in released.RECIPES] + [(FOURTH, name) for name in KERNEL]

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def expected_in(folder):
    return json.loads((folder / "expected.json").read_text("utf-8"))


def assert_agrees(model, folder, name, ignored=()):
    results, expected = released.results(model), expected_in(folder)[name]
    for key in expected.keys() - set(ignored):  # later releases may add attributes
        # Instruction sets differ in their last float32 digits.
        assert_allclose(results[key], expected[key], rtol=2e-4, atol=2e-5, err_msg=key)


def unpickled(folder, name):
    return pickle.loads((folder / f"{name.replace(' ', '-')}.pickle").read_bytes())


@pytest.mark.parametrize("name", [name for name in KERNEL if name != "learnt ridge"])
def test_a_seeded_fit_gives_what_it_gave(name, monkeypatch):
    # Automatic penalties have since come to follow the noise of labels, and of each output.
    monkeypatch.setattr(schedule, "penalty_for_noise", lambda *arguments: arguments[-1])
    monkeypatch.setattr(factors, "_MIN_OWN_ALPHA_GAIN", float("inf"))
    assert_agrees(KERNEL[name](), FIRST if name in released.RECIPES else FOURTH, name)


@pytest.mark.parametrize(("folder", "name"), PICKLED)
def test_a_pickle_loads_and_can_be_pickled_again(folder, name):
    assert_agrees(unpickled(folder, name), folder, name)
    assert_agrees(pickle.loads(pickle.dumps(unpickled(folder, name))), folder, name)


@pytest.mark.parametrize("path", sorted(FOURTH.glob("*.mck")), ids=lambda path: path.stem)
def test_a_kernel_model_loads_and_saves_the_same_bytes(path, tmp_path):
    name, model = path.stem.replace("-", " "), ff.load(path)
    if name == "command line":  # it was saved without the state that error bars need
        predictions = model.predict(pd.DataFrame(released.NEW, columns=released.FRAME.columns))
        assert_allclose(predictions, expected_in(FOURTH)[name]["predict"], rtol=2e-4)
    else:
        assert_agrees(model, FOURTH, name, ignored=("loss_curve_", "validation_scores_"))
    ff.save(model, tmp_path / "again", keep_state=name != "command line")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", list(released.OBJECTS))
def test_a_pickled_result_loads(name):
    numbers = released.OBJECTS[name][1](unpickled(FOURTH, name))
    assert_allclose(numbers, expected_in(FOURTH)[name], rtol=2e-4, atol=2e-5)


def test_an_unpickled_huber_stream_still_has_its_first_rows():
    old, new = unpickled(FOURTH, "young huber stream"), KERNEL["young huber stream"]()
    for model in (old, new):
        model.partial_fit(released.NEW, 100 * released.NEW[:, 0])
    assert_allclose(old.predict(released.X), new.predict(released.X), atol=1e-3)


@pytest.mark.parametrize("folder", [FIRST, FOURTH])
@pytest.mark.parametrize("name", ["streamed regressor", "unsolved ridge", "dual ridge"])
def test_an_unpickled_learner_goes_on(folder, name):
    old, new = unpickled(folder, name), released.RECIPES[name]()
    for model in (old, new):
        model.partial_fit(released.NEW, released.NEW[:, 0])
    assert_allclose(old.predict(released.X), new.predict(released.X), atol=1e-4)


@pytest.mark.parametrize("folder", [FIRST, FOURTH])
def test_torch_files_load(folder):
    torch = pytest.importorskip("torch")
    restored = released.network(seed=1)
    restored.load_state_dict(torch.load(folder / "state_dict.pt", weights_only=True))
    for network in (restored, torch.load(folder / "network.pt", weights_only=False)):
        outputs = network(torch.tensor(released.NEW).float()).detach()
        assert_allclose(outputs, expected_in(folder)["network"], atol=1e-5)


@pytest.mark.parametrize("name", [name for name in released.RECIPES if name != "kernel classifier"])
def test_a_new_pickle_names_nothing_private_of_ours(name):
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(released.RECIPES[name]()))).load()
    assert {module for module in modules if module.startswith("fastfood")} == {"fastfood"}


AUTOMATIC = released_auto.RECIPES | released_auto.SINCE_VERSION_3
STORED = [("4c4162e", 2, name) for name in released_auto.RECIPES]
STORED += [("1bb4da8", 3, name) for name in AUTOMATIC]
AUTOMATIC |= released_auto.SINCE_VERSION_4
STORED += [("2795038", 4, name) for name in AUTOMATIC]


@pytest.mark.parametrize(("commit", "version", "name"), STORED)
def test_a_stored_automatic_model_predicts_as_it_did(commit, version, name, tmp_path):
    if (version, name, sys.platform) == (2, "frame", "win32"):
        pytest.skip("it has knots one bit apart, and NumPy's sine differs there by that bit")
    folder = RELEASED / commit
    expected = expected_in(folder)[name]
    summary, loaded = expected.pop("summary", None), ff.load(folder / f"{name}.mck")
    ff.save(loaded, tmp_path / "again")
    if version == 4:
        assert (tmp_path / "again").read_bytes() == (folder / f"{name}.mck").read_bytes()
    pickled = pickle.loads((folder / f"{name}.pickle").read_bytes())
    for model in (loaded, pickled, ff.load(tmp_path / "again")):
        results = released_auto.results(model, AUTOMATIC[name][1], version)
        assert list(results) == list(expected)
        for key, values in expected.items():
            assert_allclose(results[key], values, rtol=2e-4, atol=2e-4, err_msg=key)
        if summary:  # which said "gaps" for missing values
            assert model.summary() == summary.replace("gaps", "missing values")
