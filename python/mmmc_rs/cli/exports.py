"""Writes a table in the format that a file's name promises, with users' text staying text."""

import csv
import datetime
import importlib.util
import io
import math
import numbers
import re
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from mmmc_rs.cli import output
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.storage.atomic import replacing

_WRITTEN = {"csv": "csv", "tsv": "tsv", "tab": "tsv", "json": "json", "xlsx": "excel"}
_WRITTEN |= dict.fromkeys(("parquet", "parq", "pq"), "parquet")
_PLAIN = {"", "txt", "dat", "out"}
_DOCUMENTS = re.compile(
    r"xl[st].?|f?od[st]|numbers|dta|z?sav|por|sas7bdat|xpt|wsz?|dbf|feather|arrows?|ipc|orc|avro"
    r"|fst|jsonl|ndjson|xml|ya?ml|x?html?|md|tex|pdf|docx?|rtf|png|svg|jpe?g"
)
_CONTAINERS = re.compile(
    r"rds|rda|rdata|qs|pkl|pickle|joblib|np[yz]|mat|nc|h5|hdf5?|zarr|db|sqlite3?|duckdb"
    r"|t?gz|bz2|xz|zst|lz4|zip|7z|rar|tar|mmmc"
)
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH, _CELL_DIGITS = 2**20, 2**14, 2**15 - 1, 15
# A workbook spells these characters as _x000D_, and so also the start of such a spelling.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_fit_name(path: str) -> None:
    """Refuse to save a fit under the name of a table or a document."""
    suffix = _suffix(path)
    if suffix in (*_WRITTEN, "txt") or _DOCUMENTS.fullmatch(suffix):
        raise ModelError(
            "--output saves the whole fit, under a name such as fit.mmmc. For a table, use "
            "--format csv > FILE; for a page, --report."
        )
    if suffix != "mmmc" and _CONTAINERS.fullmatch(suffix):
        _warn(f"{path} will not be a .{suffix} file: only mmmc-rs reads a saved fit. Use .mmmc.")


def layout_of(path: str, asked: str | None) -> str:
    """The format in which to write a table to `path`, given any --format."""
    suffix = _suffix(path)
    named = _WRITTEN.get(suffix)
    if not named and (_DOCUMENTS.fullmatch(suffix) or _CONTAINERS.fullmatch(suffix)):
        raise ModelError(
            f"Cannot write a .{suffix} file. --output writes CSV (.csv), tab-separated text "
            "(.tsv), JSON (.json), Parquet (.parquet) or Excel (.xlsx)."
        )
    if asked and named in ("excel", "parquet"):
        raise ModelError(f"{path} cannot hold --format {asked}, which is text. Leave that out.")
    if asked and named and asked != named:
        _warn(f"{path} is written as --format {asked}, which is not what its name says.")
    if not (asked or named or suffix in _PLAIN):
        _warn(f"{path} is written as CSV, since .{suffix} names no format that mmmc knows.")
    if named == "excel" and not importlib.util.find_spec("openpyxl"):
        raise ModelError('Writing Excel files needs openpyxl: pip install "mmmc-rs[files]".')
    return asked or named or "csv"


def export(table: pd.DataFrame, path: str, layout: str) -> None:
    """Write a table's columns, leaving any file at `path` whole if that fails."""
    with replacing(path) as file:
        if layout in ("excel", "parquet"):
            (_excel if layout == "excel" else _parquet)(table, file)
            return
        text = io.TextIOWrapper(file, "utf-8", newline="")
        if layout == "tsv":
            output.write(table, "csv", commas := io.StringIO())
            commas.seek(0)
            csv.writer(text, "excel-tab", lineterminator="\n").writerows(csv.reader(commas))
        else:
            output.write(table, layout, text)
        text.detach()


def _parquet(table: pd.DataFrame, file: BinaryIO) -> None:
    output.require_distinct(table, "Parquet")
    # A Parquet column has one type.
    mixed = [name for name in table if pd.api.types.infer_dtype(table[name]).startswith("mixed")]
    texts = [name for name in mixed if table[name].map(lambda v: isinstance(v, str)).any()]
    table.astype(dict.fromkeys(texts, "string")).to_parquet(file, index=False)


def _excel(table: pd.DataFrame, file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise ModelError(
            f"A sheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns. "
            "Use .csv or .parquet."
        )
    columns = [[name, *map(_cell_value, column.astype(object))] for name, column in table.items()]
    if any(isinstance(v, str) and len(_escaped(v)) > _CELL_LENGTH for c in columns for v in c):
        raise ModelError(f"A cell cannot hold over {_CELL_LENGTH:,} characters. Use .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("predictions")

    def as_text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, _escaped(value))
        cell.data_type = "s"  # or =1+1 would be a formula, and #N/A an error
        return cell

    for row in zip(*columns, strict=True):
        sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
    book.save(file)


def _cell_value(value: Any) -> Any:
    """The value if a cell can hold it, and otherwise its text."""
    if pd.isna(value) is True:
        return None
    if isinstance(value, numbers.Integral):
        return value if abs(int(value)) < 10**_CELL_DIGITS else str(value)
    if isinstance(value, datetime.date):
        return value if value.year > 1900 and not getattr(value, "tzinfo", None) else str(value)
    return value if isinstance(value, float) and math.isfinite(value) else str(value)


def _escaped(text: str) -> str:
    return _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _suffix(path: str) -> str:
    name = Path(path).name
    return name.rpartition(".")[2].lower() if "." in name else ""


def _warn(message: str) -> None:
    warn(message)
