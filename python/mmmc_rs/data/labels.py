"""Turns columns of labels into integer codes, so that 7, 7.0 and "7" are one label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.files.identity import identity
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.arrays import Integers

_EXACT_IN_FLOAT, _EXACT_IN_SINGLE = 2**53, 2**24
_PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,17}"


@dataclass(frozen=True)
class Coded:
    """`labels[codes]` are the values; a code of -1 is missing. Codes are int32."""

    codes: Integers
    labels: pd.Index

    def compact(self) -> "Coded":
        """Without the labels that no code refers to."""
        used = np.zeros(len(self.labels) + 1, bool)
        used[self.codes] = True
        if used[:-1].all():
            return self
        return Coded(recode(self.codes, np.cumsum(used[:-1]) - 1), self.labels[used[:-1]])


def recode(codes: Integers, new: Integers) -> Integers:
    """`new[codes]`, with missing codes left missing."""
    if np.array_equal(new, np.arange(len(new))):
        return codes
    return np.append(new, -1).astype(np.int32)[codes]


def code(values: Any, name: str) -> Coded:
    """Code a column. Labels are sorted, or in a categorical's own order; blanks are missing."""
    series = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if str(series.dtype).lower() == "float32" and series.abs().gt(_EXACT_IN_SINGLE).any():
        warn(
            f"Column {name!r} holds labels such as {series.abs().max():.0f} in single precision, "
            "which keeps only seven digits, so different ones may have merged. Store them as "
            "integers or text."
        )
    if series.dtype.kind in "iuf" and (coded := _code_small_integers(series)):
        return coded
    ordered = isinstance(series.dtype, pd.CategoricalDtype)
    try:
        codes, found = (
            (series.cat.codes.to_numpy(), series.cat.categories) if ordered else series.factorize()
        )
    except (TypeError, NotImplementedError):
        found = None
    if found is None or (len(found) and pd.api.types.is_list_like(found[0])):
        raise ModelError(f"Column {name!r} holds lists. For multiple membership, write mm({name}).")
    merged, labels = _normalise(pd.Index(found), name).factorize(sort=not ordered)
    return Coded(recode(codes.astype(np.int32), merged), pd.Index(labels))


def _code_small_integers(series: "pd.Series[Any]") -> Coded | None:
    """Whole numbers in a narrow range need a look-up table, and no hashing or sorting."""
    low, high = series.min(), series.max()
    if pd.isna(low) or not -_EXACT_IN_FLOAT < float(low) <= float(high) < _EXACT_IN_FLOAT:
        return None
    low, high = int(low), int(high)
    if high - low > 2 * len(series) + 1000:
        return None
    if series.dtype.kind == "f":
        values = series.to_numpy(np.float64, na_value=np.nan)
        values = np.where(np.isnan(values), high + 1, values)
        places = values.astype(np.int64)
        if (places != values).any():
            return None
    elif series.hasnans:
        places = series.to_numpy(np.int64, copy=True, na_value=0)
        places[series.isna().to_numpy()] = high + 1
    else:
        places = series.to_numpy(np.int64, copy=True)
    places -= low
    used = np.zeros(high - low + 2, bool)
    used[places] = True
    lookup = np.cumsum(used, dtype=np.int32) - 1
    lookup[-1] = -1
    return Coded(lookup[places], pd.Index(np.flatnonzero(used[:-1]) + low))


def _normalise(found: pd.Index, name: str) -> pd.Index:
    """Distinct values as int64, float64, bool or stripped text."""
    kind = found.inferred_type if found.dtype == object else found.dtype.kind
    if kind in ("b", "boolean"):
        return pd.Index(found.to_numpy(bool))
    if kind in ("i", "u", "integer") and (found.empty or abs(int(found.max())) < 2**63):
        return pd.Index(found.to_numpy(np.int64))
    mixed = kind in ("mixed-integer-float", "decimal") and max(map(abs, found)) < _EXACT_IN_FLOAT
    if mixed or kind in ("f", "floating"):
        numbers = found.to_numpy(np.float64)
        if (np.abs(numbers) >= _EXACT_IN_FLOAT).any():
            raise ModelError(
                f"Column {name!r} holds labels such as {np.abs(numbers).max():.0f} as floating-"
                "point numbers, which cannot keep every digit. Read it as text or as Int64."
            )
        return pd.Index(numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers)
    if found.inferred_type != "string":
        found = pd.Index(map(spelling, found), dtype=object)
    try:
        "".join(found.dropna().tolist()).encode()
    except UnicodeError:
        raise ModelError(
            f"Column {name!r} has bytes that are not text. Read its file with the right encoding."
        ) from None
    text = _one_spelling(found.astype(object).str.strip().astype(object))
    return text.where(text != "")


def _identities(text: pd.Index) -> pd.Index:
    """What `identity` makes of each label. Most sets of labels hold none that it would change."""
    joined = "".join(text.dropna().tolist())
    if joined.isascii() and joined.isprintable() and ":" not in joined:
        return text
    return pd.Index([identity(own) if isinstance(own, str) else own for own in text], dtype=object)


def _one_spelling(text: pd.Index) -> pd.Index:
    """The user's own spellings, but for a label that has several or is nothing but padding."""
    if (same := _identities(text)) is text:
        return text
    distinct = same[~text.duplicated()]
    return text.where(~same.isin([*distinct[distinct.duplicated()], ""]), same)


def spelling(label: Any) -> str:
    """One label as text, with no ".0" on a whole number and no time on a plain date."""
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    if isinstance(label, bytes) and (text := label.decode(errors="ignore")).encode() == label:
        return text if text.isprintable() else str(label)
    whole = isinstance(label, float | np.floating | Decimal) and float(label).is_integer()
    return str(int(label) if whole else label)


def as_text(labels: pd.Index) -> pd.Index:
    """Labels as text, which is how those of different types are compared."""
    if labels.dtype.kind == "f":
        return pd.Index(map(spelling, labels), dtype=object)
    return labels.astype(str).astype(object)


def match(labels: pd.Index, known: pd.Index) -> Integers:
    """Each label's position among `known`, or -1."""
    alike = labels.dtype == known.dtype
    places = known.get_indexer(labels) if alike else as_text(known).get_indexer(as_text(labels))
    if (lost := np.flatnonzero(places < 0)).size and not (alike and known.dtype.kind in "ib"):
        numeric = "f" in (kinds := labels.dtype.kind + known.dtype.kind) or "i" in kinds
        own, theirs = (_loosely(as_text(side), numeric) for side in (labels[lost], known))
        single = np.flatnonzero(~theirs.duplicated(keep=False))
        places[lost] = recode(theirs[single].get_indexer(own), single)
    return places


def _loosely(text: pd.Index, numeric: bool) -> pd.Index:
    """Identities, as which "7.0" is 7 beside `numeric` labels.

    Single precision is spelt with all its binary digits. Saved fits may spell bytes as Python does.
    """
    text = _identities(text)
    joined = "\n".join(["", *text.tolist(), ""])
    if numeric and "0\n" in joined and "." in joined:
        text = text.str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True)
    if "\nb'" in joined:
        text = text.str.replace(r"^b'(.*)'$", r"\1", regex=True)
    if "." in joined:
        text = text.str.replace(r"^-?\d+\.\d{6,}$", _as_entered, regex=True)
    return text.astype(object)


def _as_entered(number: re.Match[str]) -> str:
    single = np.float32(number[0])
    return str(single) if repr(float(single)) == number[0] else number[0]


def as_integers(labels: pd.Index) -> pd.Index:
    """Text labels as integers, if that loses nothing (it would for "007")."""
    if labels.dtype == object and len(labels) and labels.str.fullmatch(_PLAIN_INTEGER).all():
        return labels.astype(np.int64)
    return labels


def pool(columns: Sequence[Coded]) -> list[Coded]:
    """Recode columns onto one set of labels, whose order does not depend on their types."""
    parts = [column.labels for column in columns if len(column.labels)] or [columns[0].labels]
    mixed = len({part.dtype for part in parts}) > 1
    parts = [as_text(part) for part in parts] if mixed else parts
    labels = parts[0].append(parts[1:]).unique().astype(parts[0].dtype)
    labels = _one_spelling(labels).unique() if labels.dtype == object else labels
    if labels.dtype.kind == "f" and len(parts) > 1:  # 0.1 may be there in both precisions
        labels = labels[~_loosely(as_text(labels), numeric=True).duplicated()]
    sortable = as_integers(labels)
    labels = (sortable if mixed else labels)[sortable.argsort()]
    return [Coded(recode(c.codes, match(c.labels, labels)), labels) for c in columns]


def cells(columns: Sequence[Coded], names: Sequence[str]) -> Coded:
    """Code the combinations of labels that occur; the labels form a MultiIndex."""
    codes = columns[0].codes
    parts: list[Any] = [np.arange(len(columns[0].labels))]
    for column in columns[1:]:
        size = max(len(column.labels), 1)
        keys = codes.astype(np.int64) * size + column.codes
        keys[(codes < 0) | (column.codes < 0)] = -1
        coded = code(keys, ":".join(names))
        present = coded.labels.to_numpy(np.int64) >= 0
        codes = recode(coded.codes, np.where(present, np.cumsum(present) - 1, -1))
        outer, inner = np.divmod(coded.labels.to_numpy(np.int64)[present], size)
        parts = [*(part[outer] for part in parts), inner]
    levels: list[Any] = [column.labels for column in columns]
    return Coded(codes, pd.MultiIndex(levels, parts, names=list(names), verify_integrity=False))


def match_units(labels: pd.Index, known: pd.Index) -> Integers:
    """Like `match`, for the labels of cells too."""
    if not isinstance(labels, pd.MultiIndex) or not isinstance(known, pd.MultiIndex):
        return match(labels, known)
    parts = zip(labels.levels, labels.codes, known.levels, strict=True)
    codes = [match(level, known_level)[places] for level, places, known_level in parts]
    return pd.MultiIndex.from_arrays(known.codes).get_indexer(pd.MultiIndex.from_arrays(codes))


def labels_to_state(labels: pd.Index) -> list[Any]:
    """Labels as plain data: for each level, an array of numbers or a list of text."""
    levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
    return [level.to_numpy() if level.dtype.kind in "ifb" else level.tolist() for level in levels]


def labels_from_state(state: list[Any]) -> pd.Index:
    """The inverse of `labels_to_state`."""
    levels = [pd.Index(level, dtype=getattr(level, "dtype", object)) for level in state]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
