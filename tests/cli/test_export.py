import json
from pathlib import Path

import pandas as pd

from smcal_cli.study.results.loading import load_studies


def test_the_export_has_the_fixed_columns_full_precision_and_inert_labels(lab):
    lab.study("""{"=1+1": oracle}""", models="""{"a, \\"b\\"; --": {covariates: {rho: [0, 0.5]}}}""")
    lab.simulate()
    lab.smcal("export", "results/study", "-o", "fits.csv")
    table = pd.read_csv("fits.csv", converters={"value": float})
    assert ",".join(table.columns).startswith(
        "study,model,n,d,method,replicate,status,error,mse,l2,incorr0,corr0,pcd,value,regret,rank_agreement,seconds"
    )
    assert table["value"].tolist() == load_studies("results")[0].fits["value"].tolist()
    assert set(zip(table["model"], table["method"], strict=True)) == {('a, "b"; --', "'=1+1")}
    assert table["rho"].tolist() == [0] * 4 + [0.5] * 4
    assert json.loads(lab.export("results", "--details")[0]["coefficients"]) == {"x1": 1, "x2": 0.5}

    for source in Path("results/study/fits.sqlite"), Path("study.yaml"):
        before = source.read_bytes()
        assert "never overwritten" in lab.smcal("export", "results", "-o", source, status=2).stderr
        assert source.read_bytes() == before


def test_a_folder_without_results_is_explained(lab):
    assert "no such folder" in lab.smcal("export", "results", status=2).stderr
    assert "holds no results" in lab.smcal("export", ".", status=2).stderr
