"""Estimates with their intervals: forest, caterpillar and normal quantile plots."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.report.plots.canvas import BLUE, GREY, PLAIN, RED, Canvas, label, percent, titles
from mmmc_rs.util.wording import counted, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 30
MOST_INTERVALS = 200
_EXTREMES = 3


def forest(table: pd.DataFrame, level: float, canvas: Canvas) -> "Axes":
    """A row for each of a summary's parameters, whose first column is the mean or the estimate."""
    centre, lower, upper = table[[table.columns[0], "lower", "upper"]].to_numpy().T
    ax = named_intervals(table.index, centre, lower, upper, canvas)
    ax.axvline(0, color=GREY, lw=0.8, zorder=1)
    what = "Posterior mean" if "mean" in table else "Estimate"
    titles(ax, x=f"{what} and {percent(level)} interval")
    return ax


def named_intervals(
    names: Iterable[object],
    centre: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    canvas: Canvas,
    colours: str | list[str] = BLUE,
) -> "Axes":
    """Horizontal intervals from the top down. An infinite end runs to the edge."""
    labels = [label(name) for name in names]
    lines = np.array([0.5 + len(text.split("\n")) for text in labels])
    y = np.cumsum(lines) - lines / 2
    longest = max(len(line) for text in labels for line in text.split("\n"))
    ax = canvas.axes(max(7.0, 5.0 + 0.075 * longest), 1.1 + 0.15 * lines.sum())
    ends = np.concatenate([centre, lower, upper, [0]])
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    edges = low - 0.05 * (high - low), high + 0.05 * (high - low)
    ax.hlines(y, np.clip(lower, *edges), np.clip(upper, *edges), colors=colours, lw=1.6)
    ax.scatter(centre, y, s=18, c=colours, zorder=3)
    if np.isinf(ends).any():
        ax.set_xlim(edges)
    ax.set_yticks(y, labels, fontsize=9, **PLAIN)
    ax.set_ylim(lines.sum(), 0)
    ax.grid(axis="y", color=GREY, alpha=0.15)
    return ax


def effect_names(info: ModelInfo) -> dict[str, list[str]]:
    """The effects that each classification's units have."""
    found: dict[str, list[str]] = {}
    for term, effects in zip(info.encoder.terms, info.effects, strict=True):
        found.setdefault(term.grouping.name, []).extend(effects)
    return found


def one_effect(
    table: pd.DataFrame, term: str, names: list[str], effect: str | None
) -> tuple[pd.DataFrame, str]:
    """One effect's rows of `effects(term)` from the lowest mean, and a title for them."""
    effect = names[0] if effect is None else effect
    if effect not in names:
        raise ModelError(f"{term} has no effect {effect!r}.{suggest(effect, names)}")
    if len(names) > 1:
        table = table.iloc[names.index(effect) :: len(names)].droplevel(-1)
    title = term if names == ["Intercept"] else f"{term}: {effect}"
    return table.sort_values("rank"), title


def caterpillar(table: pd.DataFrame, title: str, level: float, canvas: Canvas) -> "Axes":
    """Ranked effects. Of many units it draws every mean, but only as many intervals as show."""
    count = len(table)
    mean, lower, upper = table[["mean", "lower", "upper"]].to_numpy().T
    colours = np.where(lower > 0, BLUE, np.where(upper < 0, RED, GREY))
    what = f"Effect and {percent(level)} interval"
    if count <= MOST_NAMED:
        down = slice(None, None, -1)
        ax = named_intervals(
            table.index[down], mean[down], lower[down], upper[down], canvas, list(colours[down])
        )
        ax.axvline(0, color=GREY, lw=0.8, zorder=1)
        titles(ax, title, x=what)
        return ax
    ax = canvas.axes()
    shown = np.linspace(0, count - 1, min(count, MOST_INTERVALS)).round().astype(int)
    thickness = min(1.6, 220 / len(shown))
    ax.vlines(shown + 1, lower[shown], upper[shown], colors=list(colours[shown]), lw=thickness)
    look: dict[str, Any] = {"ms": 1.3, "rasterized": True} if count > 1000 else {"ms": 2}
    ax.plot(1 + np.arange(count), mean, "o", color="black", mew=0, **look)
    ax.axhline(0, color=GREY, lw=0.8, zorder=1)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    rank = f"Rank among {counted(count, 'unit')}"
    if len(shown) < count:
        rank += f" (intervals of {len(shown)}, evenly spaced)"
    titles(ax, title, rank, what)
    _corner(ax, table.index[::-1], int((lower > 0).sum()), top=True)
    _corner(ax, table.index, int((upper < 0).sum()), top=False)
    return ax


def _corner(ax: "Axes", units: pd.Index, clear: int, *, top: bool) -> None:
    """Name the extreme units, in a corner that a rising curve leaves empty."""
    side, end = ("above", "Highest") if top else ("below", "Lowest")
    names = [label(unit, 34, 1) for unit in units[:_EXTREMES]]
    between = "\n" if sum(map(len, names)) > 34 else " "
    text = f"{counted(clear, 'interval')} {side} zero\n{end}:{between}{f',{between}'.join(names)}"
    ax.text(
        *((0.02, 0.98) if top else (0.98, 0.02)),
        text,
        ha="left" if top else "right",
        va="top" if top else "bottom",
        color=BLUE if top else RED,
        fontsize=8,
        transform=ax.transAxes,
        bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
        **PLAIN,
    )


def normal_quantiles(table: pd.DataFrame, title: str, canvas: Canvas) -> "Axes":
    """Ranked effects against Blom's normal scores, with a line through the quartiles."""
    from scipy.special import ndtri

    mean, count = table["mean"].to_numpy(), len(table)
    scores = ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    ax = canvas.axes(4.5, 4.0)
    size = 4 if count < 300 else 2.5
    ax.plot(scores, mean, "o", color=BLUE, ms=size, mew=0, rasterized=count > 1000)
    first, third = np.quantile(mean, [0.25, 0.75])
    ends = scores[[0, -1]]
    ax.plot(ends, (first + third + ends * (third - first) / ndtri(0.75)) / 2, color=GREY, lw=1)
    titles(ax, x="Normal quantile", y="Effect")
    ax.set_title(label(title, 42), loc="left", fontsize="medium", **PLAIN)
    return ax
