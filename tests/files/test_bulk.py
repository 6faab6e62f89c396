"""The quick reader of long text, against the careful one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smcal_cli.errors import InputError
from smcal_cli.files import tabular

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "y": RANDOM.normal(size=230),
        "arm": RANDOM.choice(["drug", "placebo, daily", 'the "old" one', "Größe"], 230),
        "age": np.where(RANDOM.random(230) < 0.1, np.nan, RANDOM.integers(20, 80, 230)),
        "dose": RANDOM.uniform(1, 9, 230).round(3),
    }
)
CLEAN = FRAME.to_csv(index=False)
REGULAR = {
    "plain": CLEAN,
    "R": FRAME.to_csv(na_rep="NA", quoting=2),
    "Windows": "\ufeffTrial 7\r\n\r\n" + CLEAN.replace("\n", "\r\n") + "\r\n",
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", index=False),
    "padded": FRAME.drop(columns="arm").to_csv(index=False).replace(",", " , "),
    "tabs": FRAME.to_csv(sep="\t", index=False),
}
ODD = [
    *("", " ", "NA", "nan", "-nan", "NULL", "inf", "1e60", "1e999", "+1", "1.", ".5", "1_0", "0x1F"),
    *("1d3", "TRUE", " NA", "１２", "Total", "\r", "\n", ",", " 2 "),
    *('"3"', ' "3"', '"3" ', '"3"4', '3"', '"', '"a\nb"', '"1,5"', '"1,234"'),
]


def reading(path, bulk_bytes, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tabular, "BULK_BYTES", bulk_bytes)
        try:
            table = tabular.read_table(path, ["y"], **options)
        except InputError as error:
            return str(error), False
    columns = [
        (each.name, list(each.rows), list(each.cells), each.plain is not None and str(each.plain.tolist()))
        for each in table.columns
    ]
    return (table.notes, columns), table.columns[-1].spell.__class__.__name__ == "partial"


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("form", REGULAR)
def test_regular_text_takes_the_quick_path_and_reads_the_same(form, decimal, tmp_path):
    (path := tmp_path / "t.csv").write_bytes(REGULAR[form].encode())
    careful, was_quick = reading(path, 10**9, decimal=decimal)
    assert not was_quick
    assert reading(path, 0, decimal=decimal) == (careful, True)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from([*ODD, *["1"] * 40, *[""] * 20]), min_size=4, max_size=4), st.booleans())
def test_an_odd_late_row_reads_the_same_or_gets_the_same_message(tmp_path_factory, cells, is_last):
    path = tmp_path_factory.getbasetemp() / "odd.csv"
    path.write_bytes((CLEAN + ",".join(cells) + ("\n" if is_last else "\n1,drug,2,3\n")).encode())
    assert reading(path, 0)[0] == reading(path, 10**9)[0]


@pytest.mark.parametrize("cell", ODD)
def test_an_odd_cell_among_numbers_reads_the_same(cell, tmp_path):
    (path := tmp_path / "t.csv").write_bytes(f"{CLEAN}{cell},drug,2,3\n".encode())
    assert reading(path, 0)[0] == reading(path, 10**9)[0]
