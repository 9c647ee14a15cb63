"""Where a plot is drawn, its colours, and how users' labels are kept as plain text."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mmmc_rs.data.labels import spelling
from mmmc_rs.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#999933")
BLUE, RED = COLOURS[:2]
GREY = "#8A8F98"

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The options of every text that holds a user's label."""

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Canvas:
    """The user's axes, or else a new figure, of which pyplot knows nothing if it is `detached`."""

    ax: "Axes | None" = None
    detached: bool = False

    def figure(self, width: float, height: float) -> "Figure":
        """A new figure; its size is in inches."""
        if self.detached:
            from matplotlib.figure import Figure

            return Figure((width, height), layout="constrained")
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")

    def axes(self, width: float = 7.0, height: float = 4.0) -> "Axes":
        """The user's axes as they are, or new ones of this size."""
        from matplotlib.axes import Axes

        if self.ax is None:
            return opened(self.figure(width, height).add_subplot())
        if not isinstance(self.ax, Axes):
            raise ModelError(f"ax= takes one matplotlib Axes, not a {type(self.ax).__name__}.")
        return self.ax


def opened(ax: "Axes") -> "Axes":
    """The axes without their top and right edges."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(value: object, width: int = 40, lines: int = 3) -> str:
    """A name or a unit's label, wrapped. If it needs more `lines`, it loses its middle."""
    parts = value if isinstance(value, tuple) else (value,)
    text = _UNPRINTABLE.sub(" ", ":".join(spelling(part) for part in parts))
    if len(text) <= width:
        return text
    wrapped = textwrap.wrap(text, width, break_on_hyphens=False)
    if len(wrapped) > lines:
        if lines == 1:
            return f"{text[: width // 2]}…{text[1 - width // 2 :]}"
        wrapped[lines - 1 :] = [f"…{text[1 - width :]}"]
    return "\n".join(wrapped)


def titles(ax: "Axes", title: str = "", x: str = "", y: str = "") -> None:
    """Set a heading and the axes' labels."""
    ax.set_title(label(title, 70), loc="left", fontsize="medium", **PLAIN)
    ax.set_xlabel(label(x, 70), **PLAIN)
    ax.set_ylabel(label(y), **PLAIN)


def legend(ax: "Axes", handles: Sequence[Any], names: Sequence[object], title: str = "") -> None:
    """A key at the right of the axes. matplotlib's own would omit names that start with "_"."""
    key = ax.legend(
        handles,
        ["-"] * len(names),
        title=label(title, 22),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    key.get_title().set(**PLAIN)
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set(text=label(name, 22), **PLAIN)


def percent(level: float) -> str:
    """Such as "95%"."""
    return f"{100 * level:g}%"
