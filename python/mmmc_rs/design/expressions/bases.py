"""Polynomial and spline bases, with their training state as plain JSON."""

import itertools
import math
from typing import Any

import numpy as np

from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats

MAX_BASIS = 200

_BOUNDS = ("lower_bound", "upper_bound")
_CUBIC = ("df", "knots", *_BOUNDS, "constraints", "extrapolation")
_AS_IN_R = ("intercept", "Boundary.knots")
BASES = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation", *_AS_IN_R),
    "ns": ("df", "knots", *_AS_IN_R),
    "cr": _CUBIC,
    "cs": _CUBIC,
    "cc": _CUBIC,
}
"""Each basis and its options, in positional order."""


def basis(
    call: Expression, x: Floats, options: dict[str, Any], state: dict[str, Any], key: str = ""
) -> dict[str, Floats]:
    """The basis's columns by their suffix. If the call is not in `state`, it learns from `x`."""
    from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

    function, key = str(call.function), key or call.text
    learning = key not in state
    learnt = {} if learning else _restored(state[key])
    try:
        # formulaic places knots among all the values that it extends to, and R within the bounds.
        everywhere = options.get("extrapolation") == "extend"
        options = _checked(call, options, len(x))
        if learning and function == "poly" and len(np.unique(x)) <= options.get("degree", 1):
            raise ValueError("it needs more distinct values than its degree")
        if learning and function in ("bs", "ns"):
            learnt = _knots(x, options, natural=function == "ns", everywhere=everywhere)
        transform: Any = _natural if function == "ns" else TRANSFORMS[function]
        values = transform(x, **options, _state=learnt)
    except (ValueError, TypeError, IndexError, ArithmeticError) as error:
        raise ModelError(f"{call.text} failed: {str(error).rstrip('.')}.") from None
    if learning:
        state[key] = {name: _plain(value) for name, value in learnt.items()}
    values = getattr(values, "__wrapped__", values)
    if function == "bs" and "idle" in learnt and options.get("extrapolation") == "extend":
        _extend(values, x, learnt["knots"], options.get("degree", 3))
    if not isinstance(values, dict):
        values = dict(enumerate(values.T, start=0 if options.get("raw") else 1))
    return {str(name): np.ascontiguousarray(value, np.float64) for name, value in values.items()}


def surface(
    call: Expression, xs: list[Floats], options: dict[str, Any], state: dict[str, Any]
) -> dict[str, Floats]:
    """poly() of several variables: the products up to the degree, by their powers as in R."""
    each = [basis(call, x, options, state, f"{k}: {call.text}") for k, x in enumerate(xs)]
    degree = len(each[0])
    if (degree + 1) ** len(xs) > 50 * MAX_BASIS:
        raise ModelError(f"{call.text} has too many products. Lower its degree.")
    require_memory(8.0 * len(xs[0]) * math.comb(degree + len(xs), degree), call.text, "Lower it.")
    columns = [[np.ones(len(xs[0])), *own.values()] for own in each]
    powers = [own[::-1] for own in itertools.product(range(degree + 1), repeat=len(xs))]
    return {
        ".".join(map(str, own)): np.prod([columns[j][k] for j, k in enumerate(own)], axis=0)
        for own in powers
        if 0 < sum(own) <= degree
    }


def _checked(call: Expression, options: dict[str, Any], rows: int) -> dict[str, Any]:
    """The options in formulaic's words."""
    options = {"include_" * (name == "intercept") + name: value for name, value in options.items()}
    for name in options.keys() & {"df", "degree"}:
        if options[name] not in range(MAX_BASIS + 1):
            raise ValueError(f"{name} must be a whole number up to {MAX_BASIS}")
        options[name] = int(options[name])
        require_memory(24.0 * rows * options[name], call.text, f"Lower its {name}.")
    if options.get("knots") is not None:
        options["knots"] = np.sort(np.array(options["knots"], np.float64).ravel()).tolist()
        if len(options["knots"]) > MAX_BASIS:
            raise ValueError(f"it can have up to {MAX_BASIS} knots")
    if call.function == "bs" and not options.keys() & set(_BOUNDS):
        options.setdefault("extrapolation", "extend")
    if "Boundary.knots" in options:
        if np.shape(bounds := options.pop("Boundary.knots")) != (2,):
            raise ValueError("Boundary.knots must be two numbers")
        options |= dict(zip(_BOUNDS, sorted(map(float, bounds)), strict=True))
    return options


def _knots(
    x: Floats, options: dict[str, Any], *, natural: bool, everywhere: bool
) -> dict[str, Any]:
    """A B-spline's state. The `idle` knots are those that would break it, and are left out."""
    low, high = (options.get(name) for name in _BOUNDS)
    low, high = float(x.min() if low is None else low), float(x.max() if high is None else high)
    if not low < high:
        raise ValueError("its values or its bounds do not vary")
    degree, knots = options.get("degree", 3), np.array(options.get("knots") or [])
    if options.get("df") and natural and len(knots):
        raise ValueError("give df or knots, not both")
    if options.get("df"):
        least = (1 if natural else degree) + bool(options.get("include_intercept"))
        if options["df"] < least:
            raise ValueError(f"df must be at least {least}")
        shares = np.linspace(0, 1, options["df"] - least + 2)[1:-1]
        knots = np.quantile(x if everywhere else x[(low <= x) & (x <= high)], shares)
    inside = (low < knots) & (knots < high)
    if not natural:  # As in R, a knot on a bound gives a redundant column.
        inside |= (knots == low) | ((knots == high) & (np.cumsum(knots == high) <= degree))
    every = np.pad([low, *knots[inside], high], degree, mode="edge")
    return {"lower_bound": low, "upper_bound": high, "knots": every, "idle": knots[~inside]}


def _extend(columns: dict[int, Floats], x: Floats, knots: Floats, degree: int) -> None:
    """Continue the outermost pieces. With a knot on a bound, formulaic continues an empty one."""
    from scipy.interpolate import BSpline

    below, above = (int(np.sum(knots == knots[end])) - degree - 1 for end in (0, -1))
    if (below or above) and (outside := (x < knots[0]) | (x > knots[-1])).any():
        distinct = knots[below : len(knots) - above]
        found = BSpline(distinct, np.eye(len(distinct) - degree - 1), degree)(x[outside])
        found = np.pad(found, [(0, 0), (below, above)])
        for at, column in columns.items():
            column[outside] = found[:, at]


def _natural(x: Floats, _state: dict[str, Any], **options: Any) -> Floats:
    """R's ns(): cubic B-splines, rotated to be straight at the bounds and beyond."""
    from scipy.interpolate import BSpline

    knots, first = _state["knots"], 0 if options.get("include_intercept") else 1
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, first:], 3)
    rotation = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    inside = x.clip(knots[0], knots[-1])
    return np.asarray((splines(inside) + (x - inside)[:, None] * splines(inside, 1)) @ rotation)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): float(item) for key, item in value.items()}
    return np.asarray(value).tolist()


def _restored(state: dict[str, Any]) -> dict[str, Any]:
    def restore(value: Any) -> Any:
        if isinstance(value, dict):
            return {int(key): item for key, item in value.items()}
        return np.array(value) if isinstance(value, list) else value

    return {key: restore(value) for key, value in state.items()}
