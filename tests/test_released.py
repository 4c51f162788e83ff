"""What earlier releases computed and stored."""

import io
import json
import pickle

import pytest
from numpy.testing import assert_allclose

import fastfood as ff
import released
import released_auto
from helpers import FIXTURES

FOLDER = FIXTURES / "released" / "2380a61"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def assert_agrees(model, name):
    found = released.results(model)
    assert list(found) == list(EXPECTED[name])
    for key, values in EXPECTED[name].items():
        # Instruction sets differ in their last float32 digits.
        assert_allclose(found[key], values, rtol=2e-4, atol=2e-5, err_msg=key)


def unpickled(name):
    return pickle.loads((FOLDER / f"{name.replace(' ', '-')}.pickle").read_bytes())


@pytest.mark.parametrize("name", list(released.RECIPES))
def test_a_seeded_fit_gives_what_it_gave(name):
    assert_agrees(released.RECIPES[name](), name)


@pytest.mark.parametrize("name", list(released.RECIPES))
def test_a_pickle_loads_and_can_be_pickled_again(name):
    assert_agrees(unpickled(name), name)
    assert_agrees(pickle.loads(pickle.dumps(unpickled(name))), name)


@pytest.mark.parametrize("name", ["streamed regressor", "unsolved ridge", "dual ridge"])
def test_an_unpickled_learner_goes_on(name):
    old, new = unpickled(name), released.RECIPES[name]()
    for model in (old, new):
        model.partial_fit(released.NEW, released.NEW[:, 0])
    assert_allclose(old.predict(released.X), new.predict(released.X), atol=1e-4)


def test_torch_files_load():
    torch = pytest.importorskip("torch")
    restored = released.network(seed=1)
    restored.load_state_dict(torch.load(FOLDER / "state_dict.pt", weights_only=True))
    for network in (restored, torch.load(FOLDER / "network.pt", weights_only=False)):
        outputs = network(torch.tensor(released.NEW).float()).detach()
        assert_allclose(outputs, EXPECTED["network"], atol=1e-5)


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


@pytest.mark.parametrize(("commit", "version", "name"), STORED)
def test_a_stored_automatic_model_predicts_as_it_did(commit, version, name, tmp_path):
    folder = FIXTURES / "released" / commit
    expected = json.loads((folder / "expected.json").read_text())[name]
    summary, loaded = expected.pop("summary", None), ff.load(folder / f"{name}.mck")
    ff.save(loaded, tmp_path / "again")
    pickled = pickle.loads((folder / f"{name}.pickle").read_bytes())
    for model in (loaded, pickled, ff.load(tmp_path / "again")):
        found = released_auto.results(model, AUTOMATIC[name][1], version)
        assert list(found) == list(expected)
        for key, values in expected.items():
            assert_allclose(found[key], values, rtol=2e-4, atol=2e-4, err_msg=key)
        assert summary is None or model.summary() == summary
