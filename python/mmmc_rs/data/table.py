"""A selection of rows from the user's columns, read as numbers or as labels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, code
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Integers, Mask, owners
from mmmc_rs.util.wording import first_few, quoted

_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_MAX_NUMERAL_LEVELS = 50
_FEW_LABELS = 12
_NO_VALUE = (
    r"\W+|#.*|n\W?[adr]\W?|nan|nat|null|<na>|-?inf(?:inity)?|miss(?:ing)?|unk(?:nown)?|d\W?k|\.[a-z]"
    r"|refused|no (?:answer|data|response)|not \w+|don.?t know|blank|empty|undefined|error"
)
_LIKE_A_DATE = r"\d\d?(?:[-/. ]?[A-Za-z]{3,9}[-/. ]?|[-/.]\d\d?[-/.])\d\d"
_WITH_COMMA = r"[-+−]?\d[\d. ]*,[\d,.]*\d"
_WITH_UNIT = r"[-+−]?[$€£¥] ?[\d., ]+|[-+−]?\d[\d., ]*[%$€£]"


@dataclass(frozen=True)
class Table:
    """Columns are shared with the user's table and are only ever read by position.

    Attributes:
        columns: Whole columns, whatever rows are selected.
        size: The length of those columns.
        index: The user's pandas index, if there is one.
        positions: The selected rows; None selects all.
        derived: Computed columns for the selected rows, by the text that stands for them.
        origin: For the items of a column of lists: its table, and the items in each row.
    """

    columns: dict[str, "pd.Series[Any]"]
    size: int
    index: pd.Index | None = None
    positions: Integers | None = None
    derived: dict[str, Floats] = field(default_factory=dict)
    origin: "tuple[Table, Integers] | None" = None
    _coded: dict[str, Coded] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return self.size if self.positions is None else len(self.positions)

    def take(self, rows: Integers) -> "Table":
        """Select among the selected rows; they may repeat."""
        positions = rows if self.positions is None else self.positions[rows]
        derived = {text: values[rows] for text, values in self.derived.items()}
        return replace(self, positions=positions, derived=derived)

    def with_derived(self, derived: dict[str, Floats]) -> "Table":
        """The same rows, with more computed columns."""
        return replace(self, derived=self.derived | derived)

    def without_cache(self) -> "Table":
        """The same rows, without the memory taken by the labels coded so far."""
        return replace(self, _coded={})

    def series(self, name: str) -> "pd.Series[Any]":
        """A column as it was given."""
        column = self.columns[name]
        return column if self.positions is None else column.iloc[self.positions]

    def missing(self, name: str) -> Mask:
        """Where a column is missing or blank."""
        if self.is_numeric(name):
            return self._select(self.columns[name].isna().to_numpy())
        return self.labels(name).codes < 0

    def labels(self, name: str) -> Coded:
        """A column as labels, some of which may not occur in the selected rows."""
        if name not in self._coded:
            self._coded[name] = code(self.columns[name], name)
        whole = self._coded[name]
        return Coded(self._select(whole.codes), whole.labels)

    def numbers(self, name: str) -> Floats:
        """A column as floats, NaN where missing. A plain float column is not copied."""
        column = self.columns[name]
        if column.dtype.kind in "mMc":
            raise ModelError(
                f"Column {name!r} has the type {column.dtype}. Convert it to plain numbers, such "
                f"as days with as.numeric({name}), or write C({name}) for categories."
            )
        if self.is_numeric(name):
            plain = isinstance(column.dtype, np.dtype) and column.dtype != object
            values = column.to_numpy() if plain else column.to_numpy(np.float64, na_value=np.nan)
            return np.ascontiguousarray(self._select(values), np.float64)
        coded = self.labels(name).compact()
        values = numerals(coded.labels)
        self._refuse_words(name, coded, np.isnan(values), "is used as a number", "")
        return np.append(values, np.nan)[coded.codes]

    def is_numeric(self, name: str) -> bool:
        """Whether a column is stored as numbers or truth values."""
        column = self.columns[name]
        if column.dtype == object:
            return pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS
        return column.dtype.kind in "iufb"

    def holds_words(self, name: str) -> bool:
        """Whether a column is text in which nothing is a number."""
        return (
            not self.is_numeric(name) and np.isnan(numerals(self.labels(name).labels)).all().item()
        )

    def is_factor(self, name: str) -> bool:
        """Whether a bare column means categories. Text that looks like numbers is refused."""
        dtype = self.columns[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return True
        if self.is_numeric(name) or dtype.kind in "mMc":
            return False
        coded = self.labels(name).compact()
        values = numerals(coded.labels)
        words = np.isnan(values)
        remedy = f" If they are categories, write C({name})."
        if (plain_words := words & ~_formatted(coded.labels)).all():
            return True
        if plain_words[coded.codes].mean() < 0.5 and (words != plain_words).any():
            self._refuse_words(name, coded, words, "is mostly numbers", remedy)
        if not words.any() and (len(values) > _MAX_NUMERAL_LEVELS or (values % 1 != 0).any()):
            raise ModelError(
                f"Column {name!r} holds numbers stored as text. Convert it, or write I({name})."
                + remedy
            )
        if len(words) <= _FEW_LABELS:
            words &= coded.labels.astype(str).str.fullmatch(f"(?:{_NO_VALUE})", case=False)
        if np.isnan(values)[coded.codes].mean() < 0.5 or np.isnan(values).mean() < 0.1:
            self._refuse_words(name, coded, words, "is mostly numbers", remedy)
        return True

    def refuse(self, faulty: Mask, problem: str, remedy: str) -> None:
        """Raise an error that names the first `faulty` rows, if there are any."""
        if faulty.any():
            self.refuse_rows(np.flatnonzero(faulty), problem, remedy)

    def refuse_rows(self, rows: Integers, problem: str, remedy: str) -> None:
        """Like `refuse`, given the rows' numbers within the selection."""
        if not len(rows):
            return
        rows = np.unique(rows if self.positions is None else self.positions[rows])
        if self.origin:
            table, counts = self.origin
            table.refuse_rows(owners(counts)[rows], problem, remedy)
        by_index = self.index is not None and self.index.is_unique
        names: Any = self.index[rows] if self.index is not None and by_index else rows + 1
        counting = "by index" if by_index else "counting from 1"
        where = f"row{'s' * (len(rows) > 1)} {first_few(names)} ({counting})"
        raise ModelError(f"{problem} in {where}. {remedy}")

    def _refuse_words(self, name: str, coded: Coded, words: Mask, use: str, remedy: str) -> None:
        """Blame the real words first: they are why a file's "1,5" was left as text."""
        if not words.any():
            return
        formatted = words & _formatted(coded.labels)
        if (formatted == words).all():
            advice = "Convert them to plain numbers, as read_table's decimal= and thousands= do."
        elif coded.labels.astype(str).str.match(_LIKE_A_DATE).all():
            advice = "If they are dates, say how they are written, with read_table's date_format=."
        else:
            words, advice = words & ~formatted, "Correct those values or make them missing"
            advice += ", as read_table's missing= does." if formatted.any() else "."
        self.refuse(
            np.append(words, False)[coded.codes],
            f"Column {name!r} {use}, but has {quoted(coded.labels[words].tolist(), 3)}",
            advice + remedy,
        )

    def _select(self, values: Any) -> Any:
        return values if self.positions is None else values[self.positions]


def _formatted(labels: pd.Index) -> Mask:
    """Labels such as "1,5". Those such as "10%" count only if they are too many for categories."""
    many = len(labels) > _MAX_NUMERAL_LEVELS
    pattern = f"(?:{_WITH_COMMA}|{_WITH_UNIT})" if many else _WITH_COMMA
    return np.asarray(labels.astype(str).str.fullmatch(pattern), bool)


def numerals(labels: pd.Index) -> Floats:
    """The number that each label spells, or NaN."""
    return np.asarray(pd.to_numeric(labels.to_numpy(), errors="coerce"), np.float64)
