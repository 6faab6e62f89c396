import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from smcal_cli.errors import InputError
from smcal_cli.files import tabular
from smcal_cli.files.tabular import frame_table, read_table
from tests.files.test_tabular import CLEAN, FRAME, assert_is_the_frame
from tests.trial.samples import CASES

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("suffix", ["sav", "xpt"])
def test_spss_and_sas_files_read_the_same(suffix, tmp_path):
    write = {"sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}[suffix]
    write(FRAME, tmp_path / f"t.{suffix}")
    assert_is_the_frame(read_table(tmp_path / f"t.{suffix}"))


def test_an_rds_file_and_a_dataframe_read_the_same():
    assert_is_the_frame(read_table(DATA / "small.rds"))
    assert_is_the_frame(frame_table(FRAME.convert_dtypes().set_index("age")))


def test_an_rda_file_gives_the_frame_with_the_columns_whatever_their_classes():
    table = read_table(DATA / "several.rda", ["y"])
    assert table.notes == ['Read sheet "trial", one of 2. --sheet chooses another.']
    assert {column.name: list(column.cells) for column in table.columns[3:]} == {
        "site": ["Malmö", "", "Oslo", "Oslo"],
        "seen": ["2021-03-04", "", "2021-03-05", "2022-01-01"],
        "sex": ["male", "female", "", "female"],
        "smokes": ["True", "", "False", "True"],
        "visits": ["1", "", "3", "4"],
        "scaled": ["-1", "0", "1", ""],
        "remark": ["a", "", "b", "c"],
    }
    assert table.column("sex").codes() == {"1": "male", "2": "female"}


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_compressed_file_is_unpacked_up_to_the_limit(packer, tmp_path, monkeypatch):
    (path := tmp_path / "t").write_bytes(packer.compress(CLEAN.encode()))
    assert_is_the_frame(read_table(path))
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_table(path)
    monkeypatch.setattr(tabular, "MAX_MEGABYTES", 1)
    path.write_bytes(packer.compress(bytes(2**20 + 1)))
    with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
        read_table(path)


def test_declared_missing_codes_are_missing(tmp_path):
    frame = pd.DataFrame({"x": [1, 2, 99, -8]})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", missing_ranges={"x": [{"lo": -9, "hi": -1}, 99]})
    frame = pd.DataFrame({"x": [1, 2, "a", "b"]})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", missing_user_values={"x": ["a", "b"]})
    for name in ("t.sav", "t.dta"):
        np.testing.assert_array_equal(
            read_table(tmp_path / name).column("x").numbers(), [1, 2, np.nan, np.nan]
        )


def test_value_labels_keep_their_codes_and_a_stray_label_leaves_numbers():
    sex = read_table(CASES / "labelled-codes.dta").column("sex")
    assert sex.codes() == {"1": "male", "2": "female"}
    assert list(sex.numbers()) == list(pd.read_csv(CASES / "labelled-codes.csv").sex)
    assert read_table(CASES / "partly-labelled.dta").column("age").plain.max() == 79


def test_transport_files_keep_their_last_row_their_dates_and_their_accents(tmp_path):
    assert read_table(CASES / "short.xpt").length == read_table(CASES / "version8.xpt").length == 200
    assert read_table(CASES / "dates.xpt").column("RANDDT").is_date
    (tmp_path / "t.xpt").write_bytes((CASES / "short.xpt").read_bytes().replace(b"Oslo", b"Osl\xf8"))
    assert read_table(tmp_path / "t.xpt").column("site").cells[0] == "Oslø"
    assert read_table(tmp_path / "t.xpt", encoding="cp1251").column("site").cells[0] == "Oslш"


def test_a_legacy_code_page_is_refused_until_it_is_named(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("site,y\nМосква,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: .* --encoding"):
        read_table(path)
    with pytest.raises(InputError, match='no encoding "cyr"'):
        read_table(path, encoding="cyr")
    assert read_table(path, encoding="Windows-1251").column("site").cells[0] == "Москва"
