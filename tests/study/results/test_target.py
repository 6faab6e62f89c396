import pytest
from scipy import stats

from smcal_cli.study.results.loading import load_studies

MODELS = "{Easy: {contrast: index + 9, baseline: 9}, Harder: {}, Hopeless: {baseline: 30*x3}}"
TARGET = "target: {metric: pcd, se: 0.011, batch: 5, max_replicates: 62}"


def test_each_model_stops_at_the_first_batch_that_meets_the_target_with_any_number_of_workers(lab):
    lab.study("{G: rules.py:Guess, O: oracle}", models=MODELS, replicates=10, top=TARGET)
    notes = lab.simulate()
    (results,) = load_studies("results")
    easy, harder, hopeless = results.planned
    assert (easy, hopeless) == (10, 62)
    assert not results.missing
    pcd = results.fits.query("model == 'Harder' and method == 'G'")["pcd"]
    assert easy < harder == len(pcd) == next(k for k in range(10, 62, 5) if stats.sem(pcd[:k]) <= 0.011)
    assert "Hopeless: a standard error of 0.011 on pcd was not met at the cap of 62" in notes
    assert "0 fits to run" in lab.simulate()

    # Nor does it matter that more replicates than the target needs happen to be stored.
    lab.simulate("--out", "other", "--replicates", 15, "--jobs", 2)
    lab.simulate("--out", "other", "--jobs", 2)
    assert lab.export("other") == lab.export()


@pytest.mark.parametrize(
    ("replicates", "options", "message"),
    [
        (10, ["--shard", "1/2"], "line 6, target: shards cannot tell"),
        (99, [], "must be at least `replicates`"),
    ],
)
def test_a_target_that_cannot_be_followed_is_refused(lab, replicates, options, message):
    lab.study(replicates=replicates, top=TARGET)
    assert message in lab.simulate(*options, status=2)
