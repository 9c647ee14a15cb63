"""Survival curves, as users see them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mmmc_rs.analysis.survival.curves import KINDS
from mmmc_rs.report.plots.survival import draw_curves
from mmmc_rs.util.arguments import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Curves:
    """Tables of time, mean, sd, lower and upper, indexed by profile and period.

    `time` is the period's end. With competing risks, the index of `hazard` and `incidence` has
    the cause between those two levels.

    Attributes:
        hazard: Among those still at risk: the probability of the event in the period, or in one
            trial if the model has trials, or under a Poisson model its rate in a unit of time.
        survival: The probability of no event by the period's end.
        incidence: The probability of the event by the period's end.
        level: The probability inside each interval.
    """

    hazard: pd.DataFrame
    survival: pd.DataFrame
    incidence: pd.DataFrame
    level: float

    def plot(self, kind: str = "survival", *, ax: "Axes | None" = None) -> "Axes":
        """Draw each curve with its band, and return the matplotlib axes.

        Args:
            kind: "survival", "hazard" or "incidence".
            ax: The axes to draw on; by default, those of a new figure.
        """
        return draw_curves(getattr(self, one_of("kind", kind, KINDS)), kind, self.level, ax)

    def __repr__(self) -> str:
        return f"Survival, with {100 * self.level:g}% intervals\n{self.survival.round(4)}"
