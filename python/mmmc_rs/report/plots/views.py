"""A fit with its intervals at one level, as plots and pages take it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from mmmc_rs.data.table import Table
from mmmc_rs.fit.effects import effects_table
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.summary import covariance_table, summary_of, usual_level
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.report.plots import curves, intervals
from mmmc_rs.report.plots.canvas import Canvas
from mmmc_rs.report.plots.functions import choose, function_plot
from mmmc_rs.report.plots.selection import Wanted, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class View:
    """A fit, with its intervals at one level."""

    fit: Fit
    level: float

    @classmethod
    def of(cls, fit: Fit, level: float | None = None) -> "View":
        """By default at the level of the fit's summary."""
        return cls(fit, usual_level(fit) if level is None else level)

    @property
    def info(self) -> ModelInfo:
        """What the fit knows of its model."""
        return self.fit.info

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of parameters."""
        return summary_of(self.fit, self.level)

    def band(self, curve: curves.Curve, table: Table) -> curves.Band:
        """A curve's centre and limits in the rows of a table."""
        numbers = self.fit.numbers
        if isinstance(numbers, Samples):
            return curves.posterior_band(curve, table, self.info.named(numbers.draws), self.level)
        covariance = covariance_table(self.fit)
        return curves.delta_band(curve, table, self.info, numbers.estimates, covariance, self.level)

    def forest(self, wanted: Wanted, canvas: Canvas) -> "Axes":
        """A forest plot; by default of the slopes, or of everything if there are none."""
        names = self.info.names
        chosen = (self.info.slopes() or names) if wanted is None else select(wanted, names)
        return intervals.forest(self.summary.loc[chosen], self.level, canvas)

    def ranked(self, term: str, effect: str | None) -> tuple[pd.DataFrame, str]:
        """One effect of a classification's units from the lowest mean, and its title."""
        table = effects_table(self.fit, term, self.level)
        names = intervals.effect_names(self.info)[term]
        return intervals.one_effect(table, term, names, effect)

    def variance(
        self, term: str | None, along: str | None, at: Mapping[str, Any] | None, canvas: Canvas
    ) -> "Axes":
        """A plot of a term's variance function; by default the first term's that has one."""
        absent = (
            "variance that can be plotted. That needs variance=, or random slopes for one "
            "response without mmc(), car() or a shared ID"
        )
        found = choose(curves.variance_curves(self.info), term, absent)
        return function_plot(*found, self.band, self.level, canvas, along=along, at=at)

    def correlation(
        self, term: str | None, along: str | None, at: Mapping[str, Any] | None, canvas: Canvas
    ) -> "Axes":
        """A plot of a term's correlation function; by default the first term's that has one."""
        found = choose(curves.correlation_curves(self.info), term, "correlation function")
        return function_plot(*found, self.band, self.level, canvas, along=along, at=at)
