"""What people and formulas leave in a spreadsheet, read from it or from its CSV export."""

import io

import pandas as pd
import pytest
from mmmc_rs.data.files import read_table, sparse
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error::mmmc_rs.ModelWarning")

ROWS = [[0.25 + k * k / 2, k % 3 + 1, "abc"[k % 3]] for k in range(12)]
TABLE = pd.DataFrame(ROWS, columns=["y", "g", "name"])


def workbook(rows, **cells):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [list(TABLE), *rows]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(held := io.BytesIO())
    return held.getvalue()


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def saved(rows):
        text = pd.DataFrame(rows, columns=list(TABLE), dtype=object).to_csv(index=False).encode()
        (path := tmp_path / "data").write_bytes(text if request.param == "csv" else workbook(rows))
        return path

    return saved


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!", "Err:502"])
def test_an_error_cell_is_missing(saved, error):
    table = read_table(saved([[error] * 2 + ["#1"], *ROWS, [1, 2, error]]))
    assert table.isna().sum().tolist() == [1, 1, 1]
    assert (table.g[1], table.name[0]) == (1, "#1")


@pytest.mark.parametrize(
    "closing",
    [
        [[9, "Total", None]],
        [[9, "Mean", None], [2, "SD", None]],
        [[1, "Min", None], [9, "Max", None], [12, "N", None], ["Source: a survey", None, None]],
    ],
)
def test_a_summary_among_numbers_is_refused(saved, closing):
    with pytest.raises(ModelError, match=f"footer={len(closing)} "):
        read_table(path := saved(ROWS + closing))
    pd.testing.assert_frame_equal(read_table(path, footer=len(closing)), TABLE)


@pytest.mark.parametrize(
    "closing",
    [[[9, 2, "Mean"], [2, 1, "SD"]], [[256, None, None]], [[256, 24, "Yhteensä"]]],
)
def test_a_likely_summary_gets_a_warning(saved, closing):
    with pytest.warns(ModelWarning, match=f"footer={len(closing)} "):
        read_table(path := saved(ROWS + closing))
    assert len(read_table(path, footer=0)) == len(ROWS + closing)


@pytest.mark.parametrize("names", [["Max"], ["SD"], ["Lee, Max"], ["Average", "Average"]])
def test_labels_that_resemble_summaries_are_data(saved, names):
    rows = ROWS * 5 + [[1.5, 2, name] for name in names]
    assert len(read_table(saved(rows))) == len(rows)


@pytest.mark.parametrize("place", ["Z1048576", "XFD1048576", "XFD1", "P5", "AA300"])
def test_a_stray_cell_beside_the_table_is_ignored(tmp_path, place):
    (path := tmp_path / "data.xlsx").write_bytes(workbook(ROWS, **{place: "note"}))
    pd.testing.assert_frame_equal(read_table(path), TABLE)
    calamine = pytest.importorskip("python_calamine")
    book = calamine.CalamineWorkbook.from_filelike(sparse.compacted(Contents(path)).open())
    sheet = book.get_sheet_by_index(0)
    assert sheet.height * sheet.width < 1e6


@pytest.mark.parametrize("place", ["C1048576", "C500"])
def test_a_stray_cell_below_the_table_is_named(tmp_path, place):
    (path := tmp_path / "data.xlsx").write_bytes(workbook(ROWS, **{place: "note"}))
    with pytest.warns(ModelWarning, match="'note' stands alone"):
        pd.testing.assert_frame_equal(read_table(path), TABLE)
    pd.testing.assert_frame_equal(read_table(path, footer=1), TABLE)
    assert read_table(path, footer=0).name.iloc[-1] == "note"


def test_whole_rows_after_a_gap_are_data(tmp_path):
    (path := tmp_path / "data.xlsx").write_bytes(workbook(ROWS, A900000=1.5, B900000=2, Z9="note"))
    assert read_table(path).y.tolist() == [*TABLE.y, 1.5]


@pytest.mark.parametrize("options", [{"thousands": "."}, {"thousands": ".", "decimal": ","}])
def test_marks_apply_to_text_and_not_to_true_numbers(tmp_path, options):
    rows = [[1.234, "1.234", "a"], [1234.5, 2.125, "b"], [1e-7, "1.200,5", "c"]]
    (path := tmp_path / "data.xlsx").write_bytes(workbook(rows))
    table = read_table(path, **options)
    assert (table.y.tolist(), table.g.tolist()) == ([1.234, 1234.5, 1e-7], [1234, 2.125, 1200.5])
