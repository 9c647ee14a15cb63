"""The classification diagram of Browne, Goldstein and Rasbash (2001, section 2.2).

Each classification is a box, above that of the rows. An arrow leads to it from the rows or, if
others are nested in it, from the highest of those. The arrow is double for multiple membership.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mmmc_rs.design.checks.hierarchy import Classification, Hierarchy
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.report.plots.canvas import BLUE, PLAIN, Canvas, label
from mmmc_rs.util.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lengths are in inches, for text of _POINTS points.
_POINTS, _LINE, _LETTER, _PADDING, _APART = 10, 0.18, 0.092, 0.1, 0.25
_INK = "#22262B"


@dataclass(eq=False)
class Box:
    """Identical classifications share one. A box without names is a gap that an arrow crosses."""

    names: list[str]
    detail: str = ""
    multiple: bool = False
    below: list["Box"] = field(default_factory=list)
    level: int = 0
    x: float = 0.0

    @property
    def title(self) -> str:
        """Its names, wrapped."""
        return "\n= ".join(label(name, 22) for name in self.names)


def boxes(hierarchy: Hierarchy, rows: int) -> list[Box]:
    """The rows' box, then the classifications', each with the boxes whose arrows lead to it."""
    found, complete = hierarchy["classifications"], hierarchy["complete"]
    within = {name: set(own["within"] if complete else ()) for name, own in found.items()}
    base = Box(["observations"], counted(rows, "row"))
    made: dict[str, Box] = {}
    for name, own in found.items():
        if twins := [other for other in made if other in within[name] and name in within[other]]:
            made[twins[0]].names.append(name)
        else:
            made[name] = Box([name], _detail(own, complete), own["members"] is not None)
    for name, box in made.items():
        inner = [other for other in made if name in within[other]]
        box.below = [made[n] for n in inner if within[n].isdisjoint(inner)] or [base]
    for _ in made:
        for box in made.values():
            box.level = 1 + max(lower.level for lower in box.below)
    return [base, *made.values()]


def diagram(info: ModelInfo, canvas: Canvas) -> "Axes":
    """Draw it, with smaller text if the user's axes are too small for it."""
    from matplotlib.patches import FancyBboxPatch

    shown = boxes(info.hierarchy, info.rows)
    texts = [f"{box.title}\n{box.detail}".split("\n") for box in shown]
    width = _LETTER * max(len(line) for text in texts for line in text) + 2 * _PADDING
    height = _LINE * max(map(len, texts)) + 2 * _PADDING
    placed = _place(shown, width + _APART)
    reach = max((abs(box.x - lower.x) for box in placed for lower in box.below), default=0)
    step = height + max(0.55, 0.3 * reach)
    complete = info.hierarchy["complete"]
    left, right = min(b.x for b in placed) - width / 2, max(b.x for b in placed) + width / 2
    bottom, top = 0 if complete else -2 * _LINE, max(b.level for b in placed) * step + height
    size = np.array([right - left, top - bottom]) + 2 * _PADDING
    ax = canvas.axes(*size)
    ax.set(xlim=(left - _PADDING, right + _PADDING), ylim=(bottom - _PADDING, top + _PADDING))
    ax.set_axis_off()
    scale = 1.0
    if canvas.ax is not None:
        scale = min(1.3, *(np.array(ax.bbox.size) / ax.figure.dpi / size))
        ax.set_aspect("equal")
    style = {"ha": "center", "va": "center", "color": _INK, **PLAIN}
    for box in shown:
        corner, y = (box.x - width / 2, box.level * step), box.level * step + height / 2
        fill = "#E3EFF7" if box.level else "#F0F1F3"
        outline = "round,pad=0,rounding_size=0.05"
        ax.add_patch(FancyBboxPatch(corner, width, height, outline, fc=fill, ec=_INK, lw=scale))
        above, below = (_LINE * (text.count("\n") + 1) / 2 for text in (box.detail, box.title))
        ax.text(box.x, y + above, box.title, size=_POINTS * scale, weight="bold", **style)
        ax.text(box.x, y - below, box.detail, size=0.9 * _POINTS * scale, **style)
    _arrows(ax, placed, width, height, step, scale)
    if not complete:
        ax.text((left + right) / 2, -_LINE, "Nesting unknown", size=9 * scale, **style)
    return ax


def _detail(own: Classification, complete: bool) -> str:
    text = counted(own["units"], "unit")
    if own["members"] is None or not complete:
        return text
    fewest, most = own["members"]
    return f"{text}\n{most:,} a row" if fewest == most else f"{text}\n{fewest:,} to {most:,} a row"


def _place(shown: list[Box], apart: float) -> list[Box]:
    """Put each box over those below it, leaving gaps for arrows that skip a level."""
    placed = list(shown)
    for box in placed:
        for at, lower in enumerate(box.below):
            if lower.level < box.level - 1:
                box.below[at] = Box([], "", box.multiple, [lower], box.level - 1)
                placed.append(box.below[at])
    levels = [[b for b in placed if b.level == k] for k in range(1 + max(b.level for b in placed))]
    for level in levels[1:]:
        wanted = {box: np.mean([lower.x for lower in box.below]) for box in level}
        # Ties go to boxes that lead to the same place, so that fewer arrows cross.
        leads = {box: [k for k, up in enumerate(placed) if box in up.below] for box in level}
        level.sort(key=lambda box: (wanted[box], np.mean(leads[box] or [len(placed)])))
        slots, targets = apart * np.arange(len(level)), np.array([wanted[box] for box in level])
        spread = np.maximum.accumulate(targets - slots) + slots
        for box, x in zip(level, spread - np.mean(spread - targets), strict=True):
            box.x = float(x)
    return placed


def _arrows(
    ax: "Axes", placed: list[Box], width: float, height: float, step: float, scale: float
) -> None:
    from matplotlib.patches import FancyArrowPatch

    def port(box: Box, other: Box, all_others: list[Box]) -> float:
        """Arrows share a box's edge evenly, in the order of their other ends."""
        place = sorted(all_others, key=lambda each: each.x).index(other)
        return box.x + width * ((place + 1) / (len(all_others) + 1) - 0.5)

    for box in placed:
        for lower in box.below:
            above = [upper for upper in placed if lower in upper.below]
            start = port(lower, box, above), lower.level * step + height
            end = port(box, lower, box.below), box.level * step
            slant = np.hypot(end[0] - start[0], step - height) / (step - height)
            for shift in (-0.045 * slant, 0.045 * slant) if box.multiple else (0.0,):
                look: dict[str, Any] = {"color": BLUE if box.multiple else _INK, "lw": 1.1 * scale}
                arrow = FancyArrowPatch(
                    (start[0] + shift, start[1]),
                    (end[0] + shift, end[1]),
                    arrowstyle="-|>" if box.names else "-",
                    mutation_scale=11 * scale,
                    shrinkA=0,
                    shrinkB=0,
                    **look,
                )
                ax.add_patch(arrow)
                if not box.names:
                    ax.plot([end[0] + shift] * 2, [end[1], end[1] + height], **look)
