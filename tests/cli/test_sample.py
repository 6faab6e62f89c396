import io

import numpy as np
import pandas as pd
import pytest


def sample(lab, *options):
    text = lab.smcal("sample", "study.yaml", *options).stdout
    return pd.read_csv(io.StringIO(text), dtype=str).map(float)


def test_a_sample_is_exactly_what_a_method_is_fitted_to(lab):
    lab.write(
        "spy.py",
        """
        import numpy as np

        class Spy:
            def fit(self, X, y, *, treatment, propensity):
                np.save("seen.npy", np.column_stack([y, treatment, X]))

            def predict(self, X):
                return X[:, 0] > 0
        """,
    )
    lab.study("{Spy: spy.py:Spy}", models="{A: {n: [20, 30]}}", replicates=2)
    lab.simulate()
    table = sample(lab, "--model", "A", "--n", 30, "--replicate", 2)
    assert list(table.columns) == ["y", "a", "x1", "x2", "x3"]
    assert np.array_equal(table, np.load("seen.npy"))


def test_a_new_n_gives_what_a_study_with_that_n_would(lab):
    lab.study(models="{A: {n: 50}}")
    expected = sample(lab, "--model", "A")
    lab.study(models="{A: {n: 20}}")
    assert sample(lab, "--model", "A", "--n", 50).equals(expected)


def test_the_setting_is_named_when_the_label_has_several(lab):
    lab.study(models="{A: {d: [3, 4]}}")
    assert 'This is "A (d=3)"' in lab.smcal("sample", "study.yaml", "--model", "A").stderr
    assert sample(lab, "--model", "A (d=4)").shape == (20, 6)


def test_columns_from_a_file_keep_their_names(lab):
    lab.write("cohort.csv", "age,y\n30,1\n40,2\n")
    lab.study(models="{A: {covariates: {file: cohort.csv}, beta: {age: 1}}}")
    assert list(sample(lab, "--model", "A").columns) == ["y", "a", "age", "y_covariate"]
    assert (
        "never overwritten"
        in lab.smcal("sample", "study.yaml", "--model", "A", "-o", "cohort.csv", status=2).stderr
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--model", "a"], 'Did you mean "A"'), (["--model", "A", "--n", 10**12], "too large for memory")],
)
def test_an_impossible_sample_is_explained(lab, options, message):
    lab.study()
    assert message in lab.smcal("sample", "study.yaml", *options, status=2).stderr


def test_a_censored_sample_has_an_event_column_and_several_arms_are_numbered(lab):
    lab.study(
        models="{C: {design: cui-2023-type2, d: 3, n: 200}, T: {design: grf-2019-three-arm, outcome: binary}}"
    )
    censored, arms = (
        pd.read_csv(io.StringIO(lab.smcal("sample", "study.yaml", "--model", name).stdout)) for name in "CT"
    )
    assert list(censored) == ["y", "event", "a", "x1", "x2", "x3"]
    assert (censored["y"].max(), set(censored["event"])) == (2, {0, 1})
    assert (set(arms["a"]), set(arms["y"])) == ({0, 1, 2}, {0, 1})


def test_another_n_reaches_the_formulas_that_use_it(lab):
    lab.study(models="{A: {baseline: n, contrast: 0, noise: {sd: 0}}}")
    assert (
        lab.smcal("sample", "study.yaml", "--model", "A", "--n", 7).stdout.splitlines()[1].startswith("7.0,")
    )
