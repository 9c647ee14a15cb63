"""A messy text export gives the clean table, or an error that says what to do."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mmmc_rs.data.files import read_header, read_table
from mmmc_rs.errors import ModelError, ModelWarning

CLEAN = "id,name,score\n1,José,-1.5\n2,None,0.25\n3,Zoë,\n4,Ann,12.75\n"
TABLE = pd.DataFrame(
    {"id": [1, 2, 3, 4], "name": ["José", "None", "Zoë", "Ann"], "score": [-1.5, 0.25, None, 12.75]}
)
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines())


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns=columns, **options)

    return read


MESSY = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title with a comma": "Results, 2021\n" + CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Survey,,\nExported,today\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n2", "\n\n,,\n2") + ",,\n",
    "row of spaces": CLEAN.replace("\n2", "\n  \n2"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": QUOTED,
    "padded quotes": QUOTED.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "NA": CLEAN.replace("ë,", "ë,NA"),
    "point": CLEAN.replace("ë,", "ë, ."),
    "minus sign": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-1.5", "(1.5)"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("change", MESSY)
def test_messy_export_gives_the_clean_table(read, change):
    pd.testing.assert_frame_equal(read(MESSY[change]), TABLE)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CLEAN.replace("ë,", "ë"), "Line 4 has 2 cells.*fill=True", {"fill": True}),
        (CLEAN.replace("\n3", "\n9,a,1,5\n3"), r"Line 4 has 4 cells.*skip=\[4\]", {"skip": [4]}),
        (CLEAN.replace("\n3", '\n9,a,"1\n3'), "Line 4 has a quotation mark", {"skip": [4]}),
        (CLEAN + "Total,,11.5\n", "totals.*footer=1", {"footer": 1}),
        (CLEAN + "Total (n=4),,11.5\n", "totals.*footer=1", {"footer": 1}),
        (CLEAN + "Total,,11.5\n\nSource: a survey,,\n", "totals.*footer=2", {"footer": 2}),
        (CLEAN + "\nSource: a survey\n", "Line 7.*footer=", {"footer": 1}),
        (CLEAN.replace("\n1", "\nno,,kg\n1"), r"units, give skip=\[2\]", {"skip": [2]}),
        (CLEAN.replace("score", "id"), "Columns 1 and 3.*names=", {"names": list(TABLE)}),
        (CLEAN.encode().replace("ë".encode(), b"\xeb"), "line 4.*encoding=", None),
        ("", "empty", None),
        (b"\x89\x00\x01\x02\x03rubbish", "not a CSV", None),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or incomplete", None),
    ],
)
def test_error_names_the_cause_and_an_option_that_works(read, content, message, options):
    with pytest.raises(ModelError, match=message):
        read(content)
    if options:
        pd.testing.assert_frame_equal(read(content, **options), TABLE)


def test_zip_archive_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", CLEAN)
    pd.testing.assert_frame_equal(read_table(tmp_path / "data.zip"), TABLE)
    assert read_header(tmp_path / "data.zip") == list(TABLE)


def test_western_code_page_is_read_with_a_warning_and_others_must_be_named(read):
    with pytest.warns(ModelWarning, match="Windows-1252.*José"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), TABLE)
    russian = "id,town\n1,Москва\n".encode("cp1251")
    with pytest.raises(ModelError, match=r"line 2.*encoding="):
        read(russian)
    assert read(russian, encoding="cp1251")["town"][0] == "Москва"


def test_unused_columns_never_matter(read):
    content = b"y,x,x,day,g\n1.5,\x81,2,01/02/2020,a\n2.5,3,4,03/04/2020,b\n"
    assert read(content, ["g", "y"]).to_dict("list") == {"g": ["a", "b"], "y": [1.5, 2.5]}


def test_file_without_names_is_refused_until_they_are_given(read):
    with pytest.raises(ModelError, match="header=0"):
        read("1,2\n3,4\n")
    assert read("1,2\n3,4\n", header=0, names=["a", "b"])["a"].tolist() == [1, 3]


def test_header_shorter_than_its_rows_never_shifts_columns(read):
    with pytest.raises(ModelError, match="Line 2 has 3 cells"):
        read("a,b\n1,2,3\n4,5,6\n")


def test_unnamed_index_and_aligned_columns(read):
    assert list(read(",g\nx,a\ny,b\n")) == ["Unnamed: 0", "g"]
    assert read(" a   b\n 1  2.5\n10  3.5\n", name="data.txt")["b"].tolist() == [2.5, 3.5]


def test_line_breaks_and_separators_inside_quotes_are_kept(read):
    assert read('a,b\n1,"x,\n,\n""y"""\n2,z\n')["b"].tolist() == ['x,\n,\n"y"', "z"]


def test_faults_beyond_the_first_rows_are_found(read):
    rows = "a,b\n" + "1,2\n" * 5000
    assert read(rows + ",\n007,2\n")["a"].tolist()[-2:] == ["1", "007"]
    assert read(rows + "0x10,2\n")["a"].tolist()[-1] == "0x10"
    with pytest.raises(ModelError, match="Line 5002 has a quotation"):
        read(rows + '1,"x\n2,y\n3,"z\n')


def test_mistaken_requests_suggest_the_near_match(read, tmp_path):
    with pytest.raises(ModelError, match="Did you mean 'score'"):
        read(CLEAN, ["Scor"])
    with pytest.raises(ModelError, match="sheet= does not apply"):
        read(CLEAN, sheet=1)
    with pytest.raises(ModelError, match="no file"):
        read_table(tmp_path / "absent.csv")


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.text('a10,;." \t\n\r-é', max_size=40))
def test_any_text_gives_a_table_or_a_diagnosis(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "generated.csv"
    path.write_bytes(text.encode())
    try:
        assert list(read_table(path)) == read_header(path)
    except ModelError as error:
        assert error.__cause__ is None
