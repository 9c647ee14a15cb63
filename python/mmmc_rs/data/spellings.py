"""Keeps a file's reader from changing labels that look like numbers, truth values or dates."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from mmmc_rs.data.files import TableFile
from mmmc_rs.errors import ModelError

_Columns = dict[str, "pd.Series[Any]"]


def restore_labels(
    file: TableFile, read: _Columns, labels: Mapping[str, Collection[str]]
) -> _Columns:
    """Columns of `labels` that were `read` from `file`, with any that are known as text restored.

    A label is known from training, or from another column that may share its pool of units.
    """
    declared = file.options.numbers or ()
    columns = {name: read[name] for name in labels if name in read and name not in declared}
    floats = [name for name, column in columns.items() if column.dtype.kind == "f"]
    texts = [column for column in columns.values() if floats and column.dtype.kind == "O"]
    elsewhere = {label for column in texts for label in column.dropna().unique()}
    guessed = [
        name
        for name, column in columns.items()
        if name in floats or (labels[name] and (column.dtype.kind not in "iO" or column.hasnans))
    ]
    restored, spellings = {}, []
    for name, written in file.as_written(guessed).items():
        column, known = columns[name], written.isin({*labels[name]})
        if name in floats:
            # Programs write exponents with a sign, so 2E3 is a room or a class.
            known |= written.str.fullmatch(r"\d+[eE]\d+", na=False)
        if name in floats and (fractional := column % 1 > 0).any():
            known |= written.isin(elsewhere)
            pairs = pd.DataFrame({"text": written, "number": column, "name": name})
            spellings.append(pairs[~known & fractional].drop_duplicates())
        if known.any():
            restored[name] = column.astype(object).mask(known, written.astype(object))
    if spellings:
        _refuse_merging(pd.concat(spellings))
    return restored


def as_written(path: str | os.PathLike[str], name: str) -> "pd.Series[Any]":
    """A column as text, if the file holds text; otherwise in the file's own type."""
    return TableFile(path, text=[name]).read([name])[name]


def _refuse_merging(spellings: pd.DataFrame) -> None:
    """3.1 and 3.10 may be two classes, whereas 7 and 7.0 are always one."""
    distinct = spellings.drop_duplicates("text")
    if len(merged := distinct["number"][distinct["number"].duplicated()]):
        first, second = distinct["text"][distinct["number"] == merged.iloc[0]].iloc[:2]
        names = spellings["name"].unique().tolist()
        raise ModelError(
            f"The file has both {first!r} and {second!r}, which are one number. Read it with "
            f"text={names} if they are two labels, or numbers={names} if not."
        )
