"""Draws a variance or correlation function along one covariate, with a band."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.options import DISTANCE
from mmmc_rs.errors import ModelError
from mmmc_rs.report.plots.canvas import COLOURS, GREY, Canvas, label, legend, percent, titles
from mmmc_rs.report.plots.curves import Band, Curve
from mmmc_rs.report.plots.intervals import MOST_NAMED, named_intervals
from mmmc_rs.util.wording import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 120
_FADED = 0.005

Bands = Callable[[Curve, Table], Band]


def choose(curves: Mapping[str, Curve], term: str | None, absent: str) -> tuple[str, Curve]:
    """The curve of `term`, or else the first; `absent` says what a term without one lacks."""
    if not curves:
        raise ModelError(f"The model has no {absent}.")
    if term is not None and term not in curves:
        raise ModelError(f"{term!r} has no {absent}.{suggest(term, curves)}")
    name = next(iter(curves)) if term is None else term
    return name, curves[name]


def function_plot(
    name: str,
    curve: Curve,
    bands: Bands,
    level: float,
    canvas: Canvas,
    *,
    along: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> "Axes":
    """A line for each level of the first factor not in `at`; other covariates are held fixed."""
    if not isinstance(at, Mapping | None):
        raise ModelError("at= takes a dict of covariates' values, as in {'sex': 'girl'}.")
    domains, at = curve.domains, dict(at or {})
    for column in [*at, *([] if along is None else [along])]:
        if column not in domains:
            raise ModelError(f"{name} has no covariate {column!r}.{suggest(column, domains)}")
    free = sorted((c for c in domains if c not in at), key=lambda c: "levels" in domains[c])
    along = along or next(iter(free), None) or next(iter(at), None)
    listed = {c: list(v) if np.ndim(v) else [v] for c, v in at.items()}
    several = [c for c, values in listed.items() if len(values) != 1 and c != along]
    if len(several) > 1 or not all(listed.values()):
        raise ModelError("at= takes a value for each covariate, or a list of them for one.")
    factors = [c for c in free if c != along and 1 < len(_levels(domains[c])) <= len(COLOURS)]
    by = next(iter(several + factors), None)
    groups = [None] if by is None else listed.get(by) or _levels(domains[by])
    held = {c: listed.get(c, [_typical(domains[c])])[0] for c in domains if c not in (along, by)}
    grid: list[Any] = ["constant"] if along is None else listed.get(along) or _grid(domains[along])

    def evaluate(points: list[Any]) -> list[Band]:
        rows = range(len(points))
        settings = [{**held, by: group, along: points} for group in groups]
        tables = [{c: pd.Series(values[c], index=rows) for c in domains} for values in settings]
        return [bands(curve, Table(columns, len(points))) for columns in tables]

    spanned = along is not None and along not in at and "low" in domains[along]
    if curve.quantity == "Correlation" and along == DISTANCE and spanned:
        grid = _until_faded(grid[0], grid[-1], evaluate)
    found = evaluate(grid)
    what = f"{curve.quantity} and {percent(level)} interval"
    if np.isnan(found)[:, 1].all():
        what = f"{curve.quantity}, without an interval"
    fixed = ", ".join(f"{column} = {_shown(value)}" for column, value in held.items())
    title = f"{name}, at {fixed}" if held else name
    if along is None or "levels" in domains[along]:
        return _by_level(grid, groups, found, canvas, title, what, along, by)
    ax, handles = canvas.axes(), []
    for k, (centre, lower, upper) in enumerate(found):
        colour = COLOURS[k % len(COLOURS)]
        ax.fill_between(grid, lower, upper, color=colour, alpha=0.2, lw=0)
        handles += ax.plot(grid, centre, color=colour)
    ax.axhline(0, color=GREY, lw=0.8, zorder=1)
    ax.margins(x=0)
    titles(ax, title, along, what)
    if by is not None:
        legend(ax, handles, [_shown(group) for group in groups], by)
    return ax


def _until_faded(low: float, high: float, evaluate: Callable[[list[Any]], list[Band]]) -> list[Any]:
    """Distances up to where the band vanishes, which in a long series is soon after the first."""
    probes = low + (high - low) * np.geomspace(1e-7, 1, _POINTS)
    visible = (np.abs(evaluate(probes.tolist())) > _FADED).any(axis=(0, 1))
    end = probes[min(np.flatnonzero(visible)[-1] + 1, _POINTS - 1)] if visible.any() else high
    return np.linspace(low, end, _POINTS).tolist()


def _by_level(
    grid: list[Any],
    groups: list[Any],
    found: list[Band],
    canvas: Canvas,
    title: str,
    what: str,
    along: str | None,
    by: str | None,
) -> "Axes":
    centre, lower, upper = np.array(found).transpose(1, 2, 0).reshape(3, -1)
    colours = [COLOURS[k % len(COLOURS)] for _ in grid for k in range(len(groups))]
    rows = " and ".join(column for column in (along, by) if column)
    if len(centre) <= 2 * MOST_NAMED:
        names = [
            ", ".join(_shown(v) for v in (a, b) if v is not None) for a in grid for b in groups
        ]
        ax = named_intervals(names, centre, lower, upper, canvas, colours)
        titles(ax, f"{title}, by {rows}" if rows else title, x=what)
        return ax
    ax, order = canvas.axes(), centre.argsort()
    ranks = 1 + np.arange(len(order))
    ax.vlines(ranks, lower[order], upper[order], colors=GREY, lw=min(1.6, 220 / len(order)))
    ax.plot(ranks, centre[order], "o", color="black", ms=2, mew=0)
    titles(ax, title, f"Rank among the levels of {rows}", what)
    return ax


def _levels(domain: dict[str, Any]) -> list[Any]:
    return domain.get("levels", [])


def _typical(domain: dict[str, Any]) -> Any:
    return domain["levels"][0] if "levels" in domain else domain["mean"]


def _grid(domain: dict[str, Any]) -> list[Any]:
    return _levels(domain) or np.linspace(domain["low"], domain["high"], _POINTS).tolist()


def _shown(value: Any) -> str:
    inexact = isinstance(value, float) and not value.is_integer()
    return f"{value:.4g}" if inexact else label(value, 1000)
