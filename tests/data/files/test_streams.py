"""Pipes, compression, and files of other kinds."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import threading
import zipfile

import mmmc_rs as mmmc
import pandas as pd
import pyarrow as pa
import pytest
from mmmc_rs import machine
from mmmc_rs.cli import main
from mmmc_rs.data.files import unpacking
from support import assert_same_spec


def zipped(data):
    with zipfile.ZipFile(held := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", data)
    return held.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


def as_bytes(table, kind):
    held = io.BytesIO()
    getattr(table, f"to_{kind}")(held, **{"write_index" if kind == "stata" else "index": False})
    return held.getvalue()


@pytest.fixture
def pipe(tmp_path):
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")
    os.mkfifo(path := tmp_path / "pipe")

    def pipe(data):
        threading.Thread(target=path.write_bytes, args=(data,), daemon=True).start()
        return path

    return pipe


@pytest.mark.parametrize("kind", ["csv", "parquet", "excel", "stata"])
def test_any_format_may_be_piped_and_compressed(pupils, pipe, kind):
    table = pupils[["y", "school"]].round(3)
    data = as_bytes(table, kind)
    for pack in (bytes, *PACKERS.values()):
        pd.testing.assert_frame_equal(mmmc.read_table(pipe(pack(data))), table)


def test_a_model_reads_a_pipe_once_and_its_next_rows_afresh(pupils, pipe):
    table, formula = pupils.assign(school=pupils.school / 4), "y ~ x + (1 | school)"
    fit = mmmc.Model(formula, pipe(as_bytes(table, "csv"))).maximize()
    assert fit.loglik == pytest.approx(mmmc.Model(formula, table).maximize().loglik)
    for rows in (table[:5], table[:9]):
        found = fit.predict(pipe(as_bytes(rows, "csv")))
        pd.testing.assert_frame_equal(found, fit.predict(rows))


def test_the_command_reads_standard_input(pupils, tmp_path, monkeypatch, capsys):
    mmmc.Model("y ~ x", pupils).maximize().save(fit := tmp_path / "fit.mmmc")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"id,x\n1.1,0\n1.10,1\n")))
    assert main(["predict", str(fit), "-", "--id", "id", "--format", "csv"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str).id.tolist() == [
        "1.1",
        "1.10",
    ]
    with pytest.raises(mmmc.ModelError, match="pipe is empty, or has been read"):
        mmmc.read_table("-")


@pytest.mark.parametrize("kind", PACKERS)
def test_a_file_that_would_expand_past_memory_is_refused_from_its_start(
    tmp_path, monkeypatch, kind
):
    """Memory would hold half of the text, yet a tenth is enough to tell."""
    rows, unpacked = b"1,2\n" * (1 << 16), []
    data = zipped(rows * 100) if kind == "zip" else PACKERS[kind](rows) * 100
    (path := tmp_path / "data").write_bytes(data)

    class Watched(io.BytesIO):
        def write(self, block):
            unpacked.append(len(block))
            return super().write(block)

    monkeypatch.setattr(io, "BytesIO", Watched)
    monkeypatch.setattr(unpacking, "_BLOCK", len(rows))
    monkeypatch.setattr(unpacking, "_SAMPLE", 4 * len(rows))
    monkeypatch.setattr(machine, "_ALWAYS_AVAILABLE", 0)
    monkeypatch.setattr(machine, "total_memory", lambda: unpacking._GROWTH * 50 * len(rows))
    with pytest.raises(mmmc.ModelError, match="would take about"):
        mmmc.read_table(path)
    assert sum(unpacked) <= 10 * len(rows)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda table, path: table.to_feather(path), "Feather"),
        (lambda table, path: path.write_bytes(pickle.dumps(table)), "pickle"),
        (lambda table, path: table.to_json(path, orient="records", lines=True), "JSON"),
        (lambda table, path: table.to_json(path, orient="records", compression="gzip"), "JSON"),
        (lambda table, path: path.write_text("<!DOCTYPE html>\n<p>Sign in, please"), "web page"),
        (lambda table, path: path.write_bytes(b"SQLite format 3\0\x10\0"), "SQLite"),
    ],
)
def test_another_format_is_refused_by_name(pupils, tmp_path, write, name):
    write(pupils, path := tmp_path / "export.csv")
    with pytest.raises(mmmc.ModelError, match=f"This is .*{name}"):
        mmmc.read_table(path)


@pytest.mark.parametrize("text", ["X\n1\n2\n", "A\n2\n3\n", "ORCID,y\n1,2\n", "CDF,y\n1,2\n"])
def test_text_that_begins_like_another_format_is_text(tmp_path, text):
    (path := tmp_path / "data").write_text(text)
    assert mmmc.read_table(path).to_csv(index=False, lineterminator="\n") == text


@pytest.mark.parametrize("key", ["pairs", "units"])
def test_the_tables_of_a_covariance_may_be_piped(pupils, monkeypatch, key):
    schools = pd.DataFrame({"school": range(1, 9), "east": [0, 1, 3, 4, 6, 7, 9, 12]})
    pairs = pd.DataFrame({"one": [1, 3, 5], "other": [2, 4, 6]})

    def model(units=schools, pairs=pairs):
        return mmmc.Model(
            "y ~ x + (1 | school)",
            pupils,
            variance={"school": mmmc.Variance("east", units=units)},
            correlation={
                "school": mmmc.Correlation("0 + distance", along="east", units=units, pairs=pairs)
            },
        )

    piped = as_bytes({"pairs": pairs, "units": schools}[key], "csv")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    assert_same_spec(model(**{key: "-"}), model())
