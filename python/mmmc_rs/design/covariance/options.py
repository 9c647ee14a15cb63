"""The variance and correlation functions that users write."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mmmc_rs.data.files.layout import ROW_NAMES
from mmmc_rs.data.sources import column_name, column_names, is_dask
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Term, spelt_out
from mmmc_rs.formula.algebra import parse_right_side
from mmmc_rs.util.wording import quoted

DISTANCE = "distance"
_ROW_LABELS = (ROW_NAMES, "Unnamed: 0")  # as write.table and write.csv leave them


@dataclass(frozen=True)
class Variance:
    """A variance that depends on covariates, for `Model(..., variance=)`.

    Args:
        formula: Such as "sex + x". It has an intercept unless it starts with "0 +".
        link: "log" makes the log variance linear. "identity" makes the variance itself linear,
            and only requires it to be positive in every row.
        units: For a term, a table of its units' covariates, with the labels in a column named
            like the term. By default the covariates come from the data.
    """

    formula: str
    _: KW_ONLY
    link: str = "log"
    units: Any = None

    def __post_init__(self) -> None:
        _check(self, ("log", "identity"))


@dataclass(frozen=True)
class Correlation:
    """A model for the correlation of each pair of rows or units, for `Model(..., correlation=)`.

    Args:
        formula: The linear predictor of f(ρ), in `distance` and the columns of `pairs`. "1" gives
            all pairs the same correlation.
        along: The column, or columns, in which `distance` is the Euclidean distance.
        within: The column, or columns, whose groups are uncorrelated with each other.
        link: f: "atanh" (2·atanh ρ), or "logit" or "log", which keep ρ positive.
        pairs: A table whose first two columns name a pair, and whose others measure it. Pairs that
            it omits are uncorrelated. A term's units are named by their labels; rows by their
            value of `along`, or without `along` by the data's index.
        units: For a term, a table of its units' `along` and `within` values, with the labels in a
            column named like the term. By default they come from the data.
    """

    formula: str
    _: KW_ONLY
    along: str | Sequence[str] | None = None
    within: str | Sequence[str] | None = None
    link: str = "atanh"
    pairs: Any = None
    units: Any = None

    def __post_init__(self) -> None:
        _check(self, ("atanh", "logit", "log"))
        for name, given in (("along", self.along), ("within", self.within)):
            listed = isinstance(given, list | tuple) and all(isinstance(c, str) for c in given)
            if not (listed or isinstance(given, str | None)):
                raise ModelError(f"{name}= takes a column's name, or a list of names.")


def as_list(columns: str | Sequence[str] | None) -> list[str]:
    """The columns that an option names."""
    return [columns] if isinstance(columns, str) else list(columns or ())


def formula_for(text: str, data: Any) -> str:
    """A formula that means without the table what `text` means with it. None has no columns."""

    def header() -> list[str]:
        if data is None:
            return []
        names = map(column_name, data.columns) if is_dask(data) else column_names(data)
        return [name for name in names if name not in _ROW_LABELS]

    return spelt_out(text, header)


def terms_of(formula: str) -> tuple[Term, ...]:
    """Parse a function's formula, which may open with a tilde."""
    right = parse_right_side(formula.strip().removeprefix("~"))
    members = any(part.member_covariates() for term in right.fixed for part in term)
    if right.random or right.offsets or members:
        raise ModelError(f"{formula!r} cannot hold random terms, offset() or mmc().")
    if not right.fixed:
        raise ModelError(f"{formula!r} has no terms. Write '1' for a constant.")
    return right.fixed


def columns_of(formula: str) -> list[str]:
    """The columns that a function's formula reads."""
    parts = [part for term in terms_of(formula) for part in term]
    return list(dict.fromkeys(name for part in parts for name in part.columns()))


def _check(option: Variance | Correlation, links: tuple[str, ...]) -> None:
    kind = type(option).__name__
    if not isinstance(option.formula, str):
        raise ModelError(f"{kind} takes a formula as text, not {option.formula!r}.")
    if option.link not in links:
        raise ModelError(f"{kind} has the links {quoted(links)}, not {option.link!r}.")
    terms_of(option.formula)
