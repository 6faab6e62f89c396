"""A user's method that starts processes of its own."""

import psutil
import pytest

from tests.conftest import is_gone

PARALLEL = """
import multiprocessing, os, time

import joblib
from parallel_helper import CUT


def work(pause):
    with open("fits.log", "a") as log:
        log.write(f"{os.getpid()}\\n")
    time.sleep(pause)
    return CUT


class Rule:
    def __init__(self, how, pause=0):
        self.how, self.pause = how, pause

    def fit(self, X, y, *, treatment, propensity):
        self.tuning_ = {"all": joblib.effective_n_jobs(-1)}
        if self.how == "joblib":
            (self.cut,) = joblib.Parallel(2)([joblib.delayed(work)(self.pause)])
        else:
            with multiprocessing.get_context(self.how).Pool(1) as pool:
                self.cut = pool.apply(work, [self.pause])

    def predict(self, X):
        return X[:, 0] > self.cut
"""


def run(lab, entries, *options, status=0):
    lab.write("parallel.py", PARALLEL)
    lab.write("parallel_helper.py", "CUT = 0")
    methods = ", ".join(f"M{at}: {{method: parallel.py:Rule, {each}}}" for at, each in enumerate(entries))
    lab.study(f"{{{methods}}}", replicates=1)
    lab.simulate(*options, status=status)
    for pid in lab.logged():
        lab.wait_until(lambda pid=pid: not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)))
    return lab.export("results", "--details")


def test_its_children_can_import_it_and_all_cores_means_one(lab):
    rows = run(lab, ["how: joblib", "how: spawn", "how: fork"])
    assert len(set(lab.logged())) == 3
    assert all(float(row["pcd"]) > 0.7 and row["tuning"] == '{"all": 1}' for row in rows)


@pytest.mark.parametrize("how", ["fork", "joblib"])
def test_a_timeout_ends_its_children_too(lab, how):
    (row,) = run(lab, [f"how: {how}, pause: 600"], "--timeout", 1 if how == "fork" else 4, status=1)
    assert "time limit" in row["error"]
    assert lab.logged()
