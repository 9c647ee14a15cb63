"""Draws hazard, survival and cumulative-incidence curves."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.report.plots.canvas import COLOURS, Canvas, legend, percent, titles

_HEADINGS = {"hazard": "Hazard", "survival": "Survival", "incidence": "Cumulative incidence"}
_DASHES = ("-", "--", ":", "-.")


def draw_curves(table: pd.DataFrame, kind: str, level: float, ax: Any) -> Any:
    """One table of a `Curves`. A hazard is a step in each period; the others join period ends."""
    curves: list[Any] = list(
        table.groupby(table.index.to_frame().iloc[:, :-1].apply(tuple, axis=1), sort=False)
    )
    if len(curves) > len(COLOURS) * len(_DASHES):
        raise ModelError(f"{len(curves):,} curves are too many to tell apart. Use fewer profiles.")
    ax, lines, names = Canvas(ax).axes(), [], []
    alone = len(table.index.unique(0)) == 1
    for at, (key, curve) in enumerate(curves):
        times = np.append(0, curve["time"])
        values = curve[["mean", "lower", "upper"]].to_numpy()
        start = values[0] if kind == "hazard" else np.full(3, float(kind == "survival"))
        mean, lower, upper = np.vstack([start, values]).T
        colour, dash = COLOURS[at % len(COLOURS)], _DASHES[at // len(COLOURS)]
        step, style = ("pre", "steps-pre") if kind == "hazard" else (None, "default")
        ax.fill_between(times, lower, upper, step=step, color=colour, alpha=0.18, linewidth=0)
        lines += ax.plot(times, mean, drawstyle=style, color=colour, linestyle=dash)
        names.append("; ".join(key[alone:]))
    ax.set_xlim(0, table["time"].max())
    ax.set_ylim(0, 1.02 if kind == "survival" else None)
    titles(ax, f"{_HEADINGS[kind]}, with {percent(level)} intervals", "Time", _HEADINGS[kind])
    if len(lines) > 1:
        legend(ax, lines, names)
    return ax
