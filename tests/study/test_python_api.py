import io
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from smcal_cli import SCAL, load_results, simulate
from smcal_cli.errors import InputError
from smcal_cli.study.define.plan import make_plan
from smcal_cli.study.define.studyfile import StudyFile

STUDY = {"replicates": 3, "test_size": 200, "models": {"A": {"n": 20, "d": 3, "beta": {"x1": 1}}}}
SCRIPT = """
import numpy as np
from smcal_cli import simulate

def column(X):
    return X[:, {column}]

class Mine:
    def __init__(self, cut=0.0, random_state=None):
        self.cut, self.random_state = cut, random_state

    def fit(self, X, y, *, treatment, propensity):
        self.shift = np.random.default_rng(self.random_state).normal() / 10

    def predict(self, X):
        return column(X) > self.cut + self.shift

results = simulate({study}, methods={{"Mine": Mine(cut=0.1), "Plain": Mine}}, jobs=2, out="kept")
print(results.table()["pcd"].min())
"""


def test_the_frames_are_the_commands_csv_and_off_the_main_thread_nothing_is_left_on_disk(lab, monkeypatch):
    lab.study("{Guess: rules.py:Guess, Bad: {method: rules.py:Faulty, fault: raises}}")
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(lab.folder / "scratch"))
    with ThreadPoolExecutor(1) as thread:
        results = thread.submit(simulate, "study.yaml", jobs=1).result()
    assert not [path for path in Path().rglob("*") if "sqlite" in path.name or "worker" in path.name]
    lab.simulate(status=1)
    for frame, stored, command in (
        (results.table(), load_results("results/study").table(), ["table", "results", "--format", "csv"]),
        (results.export(), load_results("results").export(), ["export", "results"]),
    ):
        printed = pd.read_csv(io.StringIO(lab.smcal(*command).stdout))
        assert list(frame) == list(stored) == list(printed)
        assert list(frame["value"]) == pytest.approx(list(printed["value"]), rel=1e-12, nan_ok=True)
        assert frame["value"].equals(stored["value"])
    assert results.table()["failed"].sum() == (results.export()["status"] == "failed").sum() > 0


def test_a_class_in_main_runs_on_two_workers_and_is_keyed_by_its_code(lab):
    def run(column):
        lab.write("script.py", SCRIPT.format(study=STUDY, column=column))
        done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return float(done.stdout), done.stderr

    (first, notes), (again, resumed), (edited, refitted) = run(0), run(0), run(1)
    assert first == again > 0.8 > edited
    assert "6 fits to run" in notes
    assert "0 fits to run" in resumed
    assert "6 fits to run" in refitted


def test_one_of_our_estimators_as_an_object_has_the_key_of_its_yaml():
    methods = {"A": SCAL(lam=0.1), "B": {"method": "scal", "lam": 0.1}, "C": SCAL}
    a, b, c = (use.key for use in make_plan(StudyFile(STUDY), more_methods=methods).outline.uses(0).values())
    assert a == b != c


def test_a_metric_of_ones_own_gets_what_it_names(lab):
    lab.write("own.py", "def loss(means, arm): return (means.max(1) - means[range(len(arm)), arm]).mean()")
    metrics = {"loss": "own.py:loss", "size": lambda coef: abs(coef).sum()}
    results = simulate(STUDY | {"methods": ["rules.py:Guess", "oracle"], "metrics": metrics}, jobs=1)
    guess, oracle = results.table().to_dict("records")
    assert guess["loss"] == pytest.approx(guess["regret"])
    assert guess["loss_se"] == pytest.approx(guess["regret_se"])
    assert pd.isna(guess["size"])
    assert (oracle["size"], oracle["effect_mse"], oracle["relative_regret"]) == (1, 0, 0)


class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def fit(self): ...


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"methods": {"oracle": SCAL()}}, "has a method of this label"),
        ({}, {"methods": [SCAL()]}, "must be a dict of labels"),
        ({}, {"methods": {"L": Locked()}}, "Locked cannot be sent to the workers"),
        ({}, {"replicates": 0}, "replicates must be a whole number of 1 or more"),
        ({"metrics": {"pcd": len}}, {}, "metrics > pcd: a metric's name heads a column"),
        ({"metrics": {"harm": lambda arms: 0}}, {}, 'cannot be given "arms". Did you mean "arm"'),
    ],
)
def test_a_bad_argument_is_explained(change, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(STUDY | {"methods": ["oracle"]} | change, **arguments)
