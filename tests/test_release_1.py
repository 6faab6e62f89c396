"""What release 4c52a42 wrote, in tests/release_1, still opens, and its numbers are still made."""

import io
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import ROOT

FILES = ROOT / "tests/release_1"


@pytest.fixture
def old(lab):
    shutil.copytree(FILES, lab.folder, dirs_exist_ok=True)
    return lab


def frame(lab, *command):
    return pd.read_csv(io.StringIO(lab.smcal(*command).stdout))


def test_its_store_opens_whole_and_unchanged_with_the_later_metrics_empty(old):
    before = Path("results/study/fits.sqlite").read_bytes()
    for name, command in ("export.csv", ["export", "--details"]), ("table.csv", ["table", "--format", "csv"]):
        then, now = pd.read_csv(name), frame(old, *command, "results")
        pd.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then)
        assert now[["relative_regret", "effect_mse"]].isna().all(axis=None)
    assert Path("results/study/fits.sqlite").read_bytes() == before


def test_resuming_its_store_refits_nothing(old):
    before = old.export("results", "--details")
    assert "0 fits to run, 40 already stored" in old.simulate()
    assert old.export("results", "--details") == before


def test_its_study_gives_the_same_numbers(old):
    old.simulate("--out", "again")
    then = pd.read_csv("export.csv").loc[:, :"rank_agreement"]
    pd.testing.assert_frame_equal(frame(old, "export", "again")[list(then)], then, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_its_pickled_estimators_decide_as_they_did():
    kept = pickle.loads((FILES / "estimators.pickle").read_bytes())
    for rule, decisions in zip(kept["rules"], kept["decisions"], strict=True):
        assert (rule.predict(kept["X"]) == decisions).all()
        assert rule.score(kept["X"], kept["y"], treatment=kept["a"], propensity=0.5) > kept["y"].mean()
