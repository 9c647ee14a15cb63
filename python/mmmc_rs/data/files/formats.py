"""Tells a file's format by its first bytes, since exports often have the wrong extension."""

import re
from collections.abc import Iterable
from pathlib import Path

from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError

_SIGNATURES = {
    rb"PAR1\x15": "parquet",
    rb"\xd0\xcf\x11\xe0|PK\x03\x04": "excel",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": "stata",
    rb"\$FL[23]": "spss",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "sas",
    rb"RD[ABX][23]\r?\n|[BX]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n": "r",
}
_SUFFIXES = {
    **{".parquet": "parquet", ".dta": "stata", ".sav": "spss", ".sas7bdat": "sas", ".xpt": "sas"},
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
}
_FOREIGN = {
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow IPC file",
    rb"ORC(?=.{0,32}[\0-\x08])": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"SQLite format 3\0": "an SQLite database",
    rb".{8}DUCK.\0": "a DuckDB database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog",
    rb".{40}ASCII SPSS PORT FILE": "an SPSS portable file",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)[ >]": "XML or a web page",
    rb"%PDF-": "a PDF document",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive",
}
# These keep replaced and deleted rows in their Parquet files. Only a log says which are current.
_LOGS = {
    "_delta_log": "a Delta Lake",
    "metadata/*.metadata.json": "an Iceberg",
    ".hoodie": "a Hudi",
    "snapshot/snapshot-*": "a Paimon",
    "_versions/*.manifest": "a Lance",
    "_spark_metadata": "a Spark streaming",
}


def format_of(contents: Contents) -> str:
    """The name that `format=` would give. A format that cannot be read is refused by name."""
    if contents.path.is_dir():
        return "parquet"
    with contents.open() as file:
        start = file.read(512)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    for signature, name in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise ModelError(
                f"This is {name}, which cannot be read. Save the table as Parquet or CSV, or load "
                "it with another library and pass the result."
            )
    return _SUFFIXES.get(contents.path.suffix.lower(), "csv")


def refuse_versioned(folder: Path, files: Iterable[Path]) -> None:
    """Refuse a folder that is, holds or is part of a table with a transaction log."""
    top = folder = folder.resolve()
    while "=" in top.name or top.name == "data":
        top = top.parent
    inner = {up for own in {file.parent for file in files} for up in (own, *own.parents)}
    for place in {top, folder} | {own for own in inner if own.is_relative_to(top)}:
        for pattern, name in _LOGS.items():
            if any(place.glob(pattern)):
                raise ModelError(
                    f"{place} is {name} table, whose files may hold rows that were replaced or "
                    "deleted. Load it with a library for that format, and pass the result."
                )
