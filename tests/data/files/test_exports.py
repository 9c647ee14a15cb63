"""A table gives the same fit from every kind of export, in Python and from the command."""

import gzip
import io

import mmmc_rs as mmmc
import pandas as pd
import pytest
from mmmc_rs import machine
from mmmc_rs.cli import main

FORMULA = "y ~ x + care + (1 | école)"


@pytest.fixture
def clean(pupils):
    care = pupils["band"].map({"a": "None", "b": "Crèche", "c": "Home"})
    x = pupils["x"].round(4).mask(pupils.index < 3)
    return pd.DataFrame(
        {"y": pupils["y"].round(4), "x": x, "care": care, "école": pupils["school"]}
    )


def text(encoding="utf-8", change=str, **options):
    return lambda data, path: path.write_text(change(data.to_csv(index=False, **options)), encoding)


EXPORTS = {
    "mark.csv": text("utf-8-sig", na_rep="NA"),
    "wide.tsv": text("utf-16", sep="\t", na_rep="."),
    "windows.csv": text("cp1252", sep=";", decimal=","),
    "titled.csv": text(change=lambda t: "Survey of pupils\n\n" + t.replace("\n", "\n\n", 9)),
    "padded.csv": text(change=lambda t: t.replace(",", " , ")),
    "packed.csv.gz": lambda d, p: p.write_bytes(gzip.compress(d.to_csv(index=False).encode())),
    "typed.parquet": lambda d, p: d.to_parquet(p),
    "sheet.xlsx": lambda d, p: d.to_excel(p, index=False, startrow=2),
    "stata.dta": lambda d, p: d.to_stata(p, write_index=False, version=118),
    "spss.sav": lambda d, p: pytest.importorskip("pyreadstat").write_sav(d, p),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_fits_as_the_clean_table_does(name, clean, tmp_path, capsys):
    EXPORTS[name](clean, path := tmp_path / name)
    expected = mmmc.Model(FORMULA, clean).maximize().summary()
    assert "care[T.None]" in expected.index
    pd.testing.assert_frame_equal(mmmc.Model(FORMULA, path).maximize().summary(), expected)
    assert main(["fit", str(path), FORMULA, "--method", "ml", "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("name", ["mark.csv", "windows.csv", "sheet.xlsx"])
def test_a_stray_word_is_named(name, clean, tmp_path, capsys):
    data = clean.astype({"x": object})
    data.loc[50, "x"] = "refused"
    EXPORTS[name](data, tmp_path / name)
    assert main(["describe", str(tmp_path / name), FORMULA]) == 1
    assert "'refused'" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["packed.csv.gz", "typed.parquet"])
def test_a_file_that_cannot_fit_in_memory_is_refused(name, clean, tmp_path, monkeypatch):
    EXPORTS[name](clean, tmp_path / name)
    monkeypatch.setattr(machine, "_ALWAYS_AVAILABLE", 0)
    monkeypatch.setattr(machine, "total_memory", lambda: 1000)
    with pytest.raises(mmmc.ModelError, match="would take about"):
        mmmc.Model(FORMULA, tmp_path / name)
