"""The part of the interpreter that makes categories, and the numbers that come from them."""

import ast
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, code, match, pool
from mmmc_rs.data.table import Table, numerals
from mmmc_rs.design.expressions import categories, dates
from mmmc_rs.design.expressions.operations import as_entered
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.formula import Expression
from mmmc_rs.formula.expression import CHOICES, CROSSINGS, FACTOR_FUNCTIONS
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import quoted, suggest

State = dict[str, Any]
"""What transforms learnt from the training rows, by the text of the call. Plain JSON."""

_LISTS = ("c", "seq", "quantile", "range")
_GROUP_STATISTICS = {"sd": "std", "length": "size"} | {
    name: name for name in ("mean", "median", "min", "max", "sum", "var")
}


def require_finite(values: Floats, name: str, table: Table) -> None:
    """Refuse infinite and undefined values."""
    problem = f"{name} is infinite or undefined"
    table.refuse(~np.isfinite(values), problem, "Correct or remove those rows.")


def factor_options(call: Expression) -> tuple[Expression, dict[str, Expression]]:
    """The arguments of C() or factor(), whose second may be a contrast or, as in R, the levels."""
    second = call.unnamed()[1:2]
    lists = second and (second[0].function in _LISTS or isinstance(second[0].node, ast.List))
    positional = ("levels", "labels") if lists else ("contrasts",)
    return call.bound(positional, ("contrasts", "contr", "levels", "labels", "ordered", "base"))


class Labeller(ABC):
    """Reads expressions as labels. Their arguments may be numbers, which a subclass reads."""

    def __init__(self, table: Table, state: State) -> None:
        self.table = table
        self.state = state

    @abstractmethod
    def rows(self, expression: Expression) -> Floats:
        """A number for each row. Dates count in days."""

    @abstractmethod
    def option(self, expression: Expression) -> Any:
        """A value or a list that is the same in every row, such as 4, 1:3 or quantile(x, 0.5)."""

    @abstractmethod
    def _value(self, node: ast.expr) -> Any:
        """Numbers or truth values: one for each row, or one for all."""

    def finite(self, expression: Expression) -> Floats:
        """Like `rows`, but all must be finite."""
        values = self.rows(expression)
        require_finite(values, expression.text, self.table)
        return values

    def options(self, expression: Expression) -> list[Any]:
        """Like `option`, as a list."""
        found = self.option(expression)
        return found if isinstance(found, list) else [found]

    def _numeric_option(self, expression: Expression) -> Floats:
        try:
            return np.array(self.option(expression), np.float64)
        except (ValueError, OverflowError):
            raise ModelError(f"Expected numbers in the formula, not {expression.text}.") from None

    def labels(self, expression: Expression) -> Coded:
        """A label for each row."""
        name, rows = expression.function, len(self.table)
        if expression.column:
            return self.table.labels(expression.column)
        if expression.is_text:
            return Coded(np.zeros(rows, np.int32), categories.texts([expression.literal()]))
        if name in FACTOR_FUNCTIONS:
            return self._factor(expression)
        if name == "relevel":
            return self._relevel(expression)
        if name == "cut":
            return self._cut(expression)
        if name in CROSSINGS:
            parts, named = expression.arguments(("sep", "drop"))
            usual = {"interaction": ".", "paste": " "}.get(str(name), "")
            separator = str(named["sep"].literal()) if "sep" in named else usual
            coded = categories.crossed([self.labels(part) for part in parts], separator)
            return coded if name == "interaction" else pool([coded])[0]
        if name in CHOICES and expression.categories:
            test, *branches = expression.arguments(count=3)[0]
            yes, no = pool([self.labels(part) for part in branches])
            return Coded(np.where(self.finite(test), yes.codes, no.codes), yes.labels)
        if expression.categories:
            return self.labels(expression.arguments(count=1)[0][0])
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._value(expression.node), rows)
        require_finite(values, expression.text, self.table)
        return code(values, expression.text)

    def _beside_text(self, part: Expression, text: str) -> tuple[Any, Any] | None:
        """Ordered categories and one of them, or zoned times and a date, on one scale."""
        dtype = self.table.columns[part.column].dtype if part.column else None
        if zone := getattr(dtype, "tz", None):
            days = dates.spelt_days(pd.Index([text]), zone)
            return None if days is None else (self.rows(part), days[0])
        if not (part.categories or _is_ordered(dtype) or _levels(part) in self.state):
            return None
        coded = self._ranked(part)
        if text not in coded.labels:
            raise ModelError(f"{part.text} has no level {text!r}.{suggest(text, coded.labels)}")
        return coded.codes, coded.labels.get_loc(text)

    def _among(self, part: Expression, labels: list[Any]) -> Any:
        coded, wanted = self.labels(part), categories.texts(labels).unique()
        return np.append(match(coded.labels, wanted) >= 0, False)[coded.codes]

    def _average(self, call: Expression) -> Floats:
        """ave(): a statistic of each group, which a group that was fitted keeps."""
        (argument, *by), named = call.arguments(("FUN",))
        name = named["FUN"].text.strip("'") if "FUN" in named else "mean"
        if name not in _GROUP_STATISTICS:
            raise ModelError(
                f"{call.text} cannot take that FUN=.{suggest(name, _GROUP_STATISTICS)}"
            )
        parts = [self.labels(part) for part in by or [Expression.of(ast.Constant("all"))]]
        groups = categories.crossed(parts, " × ").compact()
        by_group = pd.Series(self.finite(argument)).groupby(groups.codes)
        own = by_group.agg(_GROUP_STATISTICS[name]).to_numpy(np.float64)
        if call.text not in self.state:
            self.state[call.text] = {"groups": groups.labels.tolist(), "values": own.tolist()}
        learnt = self.state[call.text]
        places = match(groups.labels, pd.Index(learnt["groups"], dtype=object))
        if new := groups.labels[places < 0].tolist():
            message = (
                f"{quoted(new)} was not fitted, so {call.text} comes from its rows given here."
            )
            warn(message)
        return np.where(places < 0, own, np.take(learnt["values"], places))[groups.codes]

    def _converted(self, part: Expression) -> Floats:
        """as.numeric(): as in R, a factor's levels count from 1."""
        if part.function == "as.character":
            part = part.arguments(count=1)[0][0]
            if not part.categories or part.categories.column:
                return self.rows(part.categories or part)
        declared = part.column and self.table.columns[part.column].dtype == "category"
        if not (part.categories or declared or _levels(part) in self.state):
            return self.rows(part)
        learning, coded = _levels(part) not in self.state, self._ranked(part)
        if learning and declared:
            values = numerals(coded.labels)
            if np.isfinite(values).all() and (values != np.arange(len(values)) + 1).any():
                raise ModelError(
                    f"The categories of {part.text} are numbers. For those, write I({part.text}); "
                    f"for their ranks, as R would give, as.numeric(factor({part.text}))."
                )
        return np.asarray(coded.codes + 1, np.float64)

    def _ranked(self, part: Expression) -> Coded:
        """Labels whose positions are those of training, whichever rows are here."""
        coded = self.labels(part)
        if _levels(part) not in self.state:
            self.state[_levels(part)] = categories.texts(coded.labels).tolist()
        levels = self.state[_levels(part)]
        codes = categories.level_codes(part.text, coded, levels, self.table)
        return Coded(codes, pd.Index(levels, dtype=object))

    def _factor(self, call: Expression) -> Coded:
        inner, named = factor_options(call)
        if "levels" in named:
            coded = categories.listed(call.text, self.labels(inner), self.options(named["levels"]))
        else:
            coded = self._ranked(inner) if "labels" in named else self.labels(inner).compact()
        if "labels" in named:
            return categories.renamed(call.text, coded, self.options(named["labels"]))
        return coded

    def _relevel(self, call: Expression) -> Coded:
        inner, named = call.bound(("ref",))
        coded, first = self._ranked(inner), self.option(named["ref"]) if named else None
        levels = coded.labels.tolist()
        # R counts the levels of a factor. A column of numbers is none, so there it is a label.
        is_factor = inner.categories or np.isnan(numerals(coded.labels)).any()
        if type(first) is int and is_factor and 0 < first <= len(levels):
            first = levels[first - 1]
        if (place := categories.position(first, levels)) < 0:
            raise ModelError(f"{call.text} needs a level as ref=.{suggest(first, levels)}")
        return categories.listed(call.text, coded, [levels[place], *levels])

    def _cut(self, call: Expression) -> Coded:
        inner, named = call.bound(("breaks", "labels", "include.lowest", "right"))
        given = {name: self.option(part) for name, part in named.items()}
        x, key = self.finite(inner), f"breaks({call.text})"
        breaks = self._numeric_option(named["breaks"]).ravel() if "breaks" in named else np.zeros(0)
        if len(breaks) == 1 and 2 <= breaks[0] <= categories.MAX_INTERVALS:
            if key not in self.state:
                self.state[key] = categories.equal_breaks(x, int(breaks[0]))
            breaks = np.array(self.state[key])
        if len(breaks) < 2 or not (np.diff(breaks := np.sort(breaks)) > 0).all():
            raise ModelError(f"{call.text} needs distinct breaks, or a number of intervals.")
        right, closed = bool(given.get("right", True)), bool(given.get("include.lowest"))
        coded = categories.intervals(as_entered(x, breaks), breaks, right=right, closed=closed)
        remedy = "Widen the breaks, as with -Inf and Inf, or add include.lowest=TRUE."
        self.table.refuse(coded.codes < 0, f"{inner.text} is outside {call.text}", remedy)
        if given.get("labels") is False:
            raise ModelError(f"To number the intervals, write as.numeric(cut({inner.text}, ...)).")
        if "labels" in named:
            return categories.renamed(call.text, coded, self.options(named["labels"]))
        return coded


def _levels(part: Expression) -> str:
    return f"levels({part.text})"


def _is_ordered(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)
