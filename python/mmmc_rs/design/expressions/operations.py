"""The operators, row-by-row functions and statistics that a formula may use."""

import ast
import functools
import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mmmc_rs.formula.expression import CHOICES


def undefined_where(undefined: Any, values: Any) -> Any:
    """Truth values stay truth values unless some are undefined."""
    return np.where(undefined, np.nan, values) if np.any(undefined) else values


def as_entered(values: Any, marks: Any) -> Any:
    """Values that are one of the `marks` in single precision become it: 0.10000000149 is 0.1."""
    for mark in np.ravel(marks).tolist():
        single = np.float32(mark if abs(mark) < 2**24 else 0)
        if float(str(single)) == mark != float(single):
            values = np.where(values == float(single), mark, values)
    return values


def _between(x: Any, left: Any, right: Any) -> Any:
    x = as_entered(x, [end for end in (left, right) if not np.ndim(end)])
    return undefined_where(np.isnan(x), (left <= x) & (x <= right))


def _special(name: str) -> Callable[[Any], Any]:
    return lambda x: getattr(importlib.import_module("scipy.special"), name)(x)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
CONSTANTS = {"pi": math.pi, "Inf": math.inf}

_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY = "log2 log10 log1p exp exp2 expm1 sqrt square abs sign floor ceil trunc"
_UNARY: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in (*_NUMPY.split(), *_CIRCULAR)},
    **{arc + name: getattr(np, f"arc{name}") for name in _CIRCULAR for arc in ("a", "arc")},
    **dict.fromkeys(("logit", "qlogis"), lambda p: np.log(p / (1 - p))),
    "ceiling": np.ceil,
    "plogis": _special("expit"),
    "qnorm": _special("ndtri"),
    "pnorm": _special("ndtr"),
    "lgamma": _special("gammaln"),
    "as.logical": lambda x: undefined_where(np.isnan(x), x != 0),
    "as.Date": np.floor,
}
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(lambda own, x: own(x), own) for name, own in _UNARY.items()},
    **dict.fromkeys(("minimum", "pmin"), lambda x, y, *z: functools.reduce(np.minimum, (x, y, *z))),
    **dict.fromkeys(("maximum", "pmax"), lambda x, y, *z: functools.reduce(np.maximum, (x, y, *z))),
    **dict.fromkeys(
        CHOICES, lambda test, yes, no: undefined_where(np.isnan(test), np.where(test, yes, no))
    ),
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "round": lambda x, digits=0: np.round(x * 10.0**digits) / 10.0**digits,
    "power": lambda x, y: np.power(x, y),
    "clip": lambda x, lower, upper: np.clip(x, lower, upper),
    "between": _between,
}
"""Their parameters' names are those that a formula can use."""
STATISTICS: dict[str, Callable[..., Any]] = {
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.median(x),
    "min": lambda x: np.min(x),
    "max": lambda x: np.max(x),
    "sum": lambda x: np.sum(x),
    "length": lambda x: np.size(x),
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "range": lambda x: [np.min(x), np.max(x)],
    "quantile": _quantile,
}

_BEFOREHAND = "Compute that column beforehand."
INSTEAD = {
    **dict.fromkeys(("s", "t2", "te", "gp", "pspline"), "For a spline, write ns(x, df=4)."),
    **dict.fromkeys(("lag", "lead", "diff", "cumsum", "rank"), _BEFOREHAND),
    **dict.fromkeys(("is.na", "addNA"), f"Rows with a missing value are dropped. {_BEFOREHAND}"),
    **dict.fromkeys(("cbind", "c", "polym"), "List the predictors with + between them."),
    **dict.fromkeys(("Error", "re"), "A random term looks like (1 | g)."),
    "std": "Write sd(x), which divides by n − 1.",
    "rcs": "For a restricted cubic spline with four knots, write ns(x, df=3).",
    "mo": "For a coefficient for each step, write C(x, contr.diff).",
    "reorder": "For another reference level, write relevel(x, 'b').",
    "difftime": "For the days between two dates, write I(end - start).",
    "Q": "Put an unusual column name between backticks.",
    "Surv": "Expand the times with person_period, or write log(time) | cens(censored).",
}
"""What to write for a function that formulas lack."""
