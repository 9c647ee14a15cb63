"""Interprets an expression's tree over a table. Only known functions can be called."""

import ast
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, pool
from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions import dates
from mmmc_rs.design.expressions.bases import BASES
from mmmc_rs.design.expressions.labelling import Labeller, State, require_finite
from mmmc_rs.design.expressions.operations import (
    CONSTANTS,
    ELEMENTWISE,
    INSTEAD,
    OPERATORS,
    STATISTICS,
    as_entered,
    undefined_where,
)
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.formula.expression import CROSSINGS, RELABELLINGS
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import suggest

__all__ = [
    "CONVERSIONS",
    "LEARNING",
    "Interpreter",
    "State",
    "evaluate",
    "evaluate_finite",
    "evaluate_labels",
    "require_finite",
]

_SCALINGS = ("scale", "center", "standardize")
CONVERSIONS = ("as.numeric", "as.double", "as.integer")
_MAX_SEQUENCE = 10_000
LEARNING = (*STATISTICS, *_SCALINGS, *BASES, "ave", "cut", "relevel")
"""The functions whose value in a row may depend on the training rows."""


def evaluate(expression: Expression, table: Table, state: State) -> Floats:
    """A number for each row, NaN where missing. Transforms absent from `state` learn into it."""
    if expression.column:
        return table.numbers(expression.column)
    return Interpreter(table, state).rows(expression)


def evaluate_finite(expression: Expression, table: Table, state: State) -> Floats:
    """Like `evaluate`, for rows whose inputs are all present."""
    values = evaluate(expression, table, state)
    require_finite(values, expression.text, table)
    return values


def evaluate_labels(expression: Expression, table: Table, state: State) -> Coded:
    """A label for each row."""
    return Interpreter(table, state).labels(expression)


class Interpreter(Labeller):
    """Reads expressions as numbers, as labels, or as the values of options."""

    def rows(self, expression: Expression) -> Floats:
        with np.errstate(all="ignore"):
            values = self._number(expression.node)
        return values if values.ndim else np.full(len(self.table), values)

    def option(self, expression: Expression) -> Any:
        node = expression.node
        if isinstance(node, ast.List | ast.Tuple) or expression.function == "c":
            return [value for item in expression.items() for value in self.options(item)]
        if expression.function == "seq":
            return self._sequence(expression)
        if isinstance(node, ast.Constant | ast.Name):
            return expression.literal()
        if str(expression.function).removeprefix("np.") in STATISTICS:
            return self._statistic(expression)
        if isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
            sides = (self._numeric_option(Expression.of(side)) for side in (node.left, node.right))
            with np.errstate(all="ignore"):
                return OPERATORS[type(node.op)](*sides).tolist()
        with np.errstate(all="ignore"):
            value = self._number(node)
        return expression.literal() if value.ndim else value.item()

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                days = dates.days(self.table, name)
                return self.table.numbers(name) if days is None else days
            case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e308:
                return np.float64(number)
            case ast.Constant(value=str(text)) if (
                days := dates.spelt_days(pd.Index([text]))
            ) is not None:
                return days[0]
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.UnaryOp(op, operand):
                number = self._number(operand)
                return undefined_where(np.isnan(number), OPERATORS[type(op)](number))
            case ast.BoolOp(op, operands):
                values = np.array(np.broadcast_arrays(*map(self._value, operands)))
                join = OPERATORS[type(op)].reduce  # type: ignore[attr-defined]
                # NaN counts as true, so the two differ only where an undefined operand decides.
                result = join(values)
                return undefined_where(result != join(np.nan_to_num(values)), result)
            case ast.Compare(left, [op], [right]):
                return self._compare(Expression.of(left), op, Expression.of(right))
            case ast.Call():
                return self._call(Expression.of(node))
        raise ModelError(f"{Expression.of(node).text} cannot be used as a number in a formula.")

    def _number(self, node: ast.expr) -> Any:
        return np.asarray(self._value(node), np.float64)

    def _compare(self, left: Expression, op: ast.cmpop, right: Expression) -> Any:
        if isinstance(op, ast.In):
            return self._among(left, self.options(right))
        operator, equality = OPERATORS[type(op)], isinstance(op, ast.Eq | ast.NotEq)
        for one, other, order in ((left, right, 1), (right, left, -1)):
            if equality and (other.is_text or (one.categories and not other.columns())):
                return self._among(one, [other.literal()]) ^ isinstance(op, ast.NotEq)
            if other.is_text and (places := self._beside_text(one, other.literal())):
                return operator(*places[::order])
        names = [part.column for part in (left, right) if part.column]
        if equality and len(names) == 2 and not all(map(self.table.is_numeric, names)):
            first, second = pool([self.table.labels(name) for name in names])
            return operator(first.codes, second.codes)
        a, b = self._number(left.node), self._number(right.node)
        a, b = a if b.ndim else as_entered(a, b), b if a.ndim else as_entered(b, a)
        return undefined_where(np.isnan(a) | np.isnan(b), operator(a, b))

    def _call(self, call: Expression) -> Any:
        name = str(call.function).removeprefix("np.")
        if call.text in CONSTANTS:
            return np.float64(CONSTANTS[call.text])
        if call.text in self.table.derived:
            return self.table.derived[call.text]
        if name in ("I", "as.vector"):
            return self._value(call.arguments(count=1)[0][0].node)
        if name in ELEMENTWISE:
            return _applied(call, ELEMENTWISE[name], lambda part: self._number(part.node))
        if name in STATISTICS:
            if isinstance(found := self._statistic(call), list):
                raise ModelError(f"{call.text} gives several numbers, where one is needed.")
            return np.float64(found)
        if name in _SCALINGS:
            return self._scale(call)
        if name in CONVERSIONS:
            values = self._converted(call.arguments(count=1)[0][0])
            return np.trunc(values) if name == "as.integer" else values
        if name == "ave":
            return self._average(call)
        if name == "dummy":
            part, level = call.arguments(count=2)[0]
            if len(levels := self.options(level)) > 1:
                raise ModelError(f"{call.text} takes one level. Write a dummy() for each.")
            return self._among(part, levels)
        others = (*BASES, *RELABELLINGS, *CROSSINGS, "cut", "mmc", "offset")
        if name in (*others, "mm", "seq"):
            raise ModelError(f"{call.text} cannot be used at that place in the formula.")
        known = [*ELEMENTWISE, *LEARNING, *CONVERSIONS, *others, "I", "dummy"]
        hint = f" {INSTEAD[name]}" if name in INSTEAD else suggest(name, known)
        raise ModelError(f"{call.function}() is not a transform that formulas may call.{hint}")

    def _statistic(self, call: Expression) -> Any:
        if call.text not in self.state:
            first, function = call.unnamed()[0], STATISTICS[str(call.function).removeprefix("np.")]
            found = _applied(
                call, function, lambda p: self.rows(p) if p == first else self._numeric_option(p)
            )
            self.state[call.text] = np.asarray(found, np.float64).tolist()
        return self.state[call.text]

    def _scale(self, call: Expression) -> Any:
        argument, named = call.bound(("center", "scale"), ("ddof",))
        values = self.rows(argument)
        if call.text not in self.state:
            require_finite(values, argument.text, self.table)
            options = {"center": True, "scale": call.function != "center"}
            given: dict[str, Any] = options | {k: self.option(part) for k, part in named.items()}
            if not all(isinstance(value, int | float) for value in given.values()):
                raise ModelError(f"The options of {call.text} must be numbers, True or False.")
            centre = values.mean() if given["center"] is True else given["center"]
            freedom = values.size - given.get("ddof", call.function != "standardize")
            spread = np.sqrt(np.sum((values - centre) ** 2) / freedom)
            spread = spread if given["scale"] is True else given["scale"] or 1
            if not spread > 0:
                raise ModelError(f"{call.text} is undefined, as {argument.text} does not vary.")
            self.state[call.text] = [float(centre), float(spread)]
        centre, spread = self.state[call.text]
        return (values - centre) / spread

    def _sequence(self, call: Expression) -> list[float]:
        start, named = call.bound(("to", "by", "length.out"), ("length",))
        given = {name: self._numeric_option(part) for name, part in ({"": start} | named).items()}
        first, last = given[""], given.get("to")
        if last is not None and not any(value.ndim for value in given.values()):
            step = given.get("by", 1 if last >= first else -1)
            with np.errstate(all="ignore"):
                count = np.floor((last - first) / step + 1e-10) + 1
            if (length := given.get("length.out", given.get("length"))) is not None:
                count, step = length, (last - first) / np.maximum(length - 1, 1)
            if 1 <= count <= _MAX_SEQUENCE:
                return [float(f"{first + k * step:.15g}") for k in range(int(count))]
        raise ModelError(f"{call.text} must run from one number to another, in few steps.")


def _applied(
    call: Expression, function: Callable[..., Any], read: Callable[[Expression], Any]
) -> Any:
    """`function` of what `read` makes of a call's arguments. No missing value reaches it."""
    options = list(inspect.signature(function).parameters)[1:]
    unnamed, named = call.arguments([*options, "na.rm"])
    given = [read(part) for part in unnamed]
    settings = {name: read(part) for name, part in named.items() if name != "na.rm"}
    try:
        return function(*given, **settings)
    except (TypeError, ValueError):
        form = ", ".join(["x", *options])
        raise ModelError(f"Cannot evaluate {call.text}. It is {call.function}({form}).") from None
