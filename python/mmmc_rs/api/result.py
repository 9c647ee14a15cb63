"""The methods that a posterior and an estimate share."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mmmc_rs.analysis.compare.criteria import keep_cheap_dic
from mmmc_rs.analysis.derived import quantities
from mmmc_rs.analysis.derived.partition import variance_partition
from mmmc_rs.analysis.derived.ranks import ranks
from mmmc_rs.analysis.predict import imputation, predicting, tables
from mmmc_rs.analysis.predict.predicting import Request
from mmmc_rs.analysis.predict.tables import Effects
from mmmc_rs.analysis.survival.curves import survival_curves
from mmmc_rs.analysis.survival.profiles import read_profiles
from mmmc_rs.api.curves import Curves
from mmmc_rs.data.membership import Membership
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.saved.writing import save
from mmmc_rs.fit.summary import printed, usual_level, warnings_of
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.report.cells import fit_cell
from mmmc_rs.report.document import write_report
from mmmc_rs.report.plots import intervals
from mmmc_rs.report.plots.canvas import Canvas
from mmmc_rs.report.plots.diagram import diagram
from mmmc_rs.report.plots.views import View
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Function = Callable[[pd.DataFrame], Any]


class Result:
    """The base of `Posterior` and `Estimate`. Each method hands its `Fit` to a plain function."""

    _fit: Fit

    @property
    def _info(self) -> ModelInfo:
        return self._fit.info

    @property
    def _problem(self) -> Problem | None:
        return self._fit.problem

    @property
    def warnings(self) -> list[str]:
        """Warnings about the model and about convergence, each with what to do."""
        return warnings_of(self._fit)

    def __repr__(self) -> str:
        summary = printed(self._fit, usual_level(self._fit))
        return "\n".join([summary, *section("Warnings", self.warnings)])

    def _repr_html_(self) -> str:
        return fit_cell(View.of(self._fit))

    def save(self, path: str | os.PathLike[str], *, rows: bool = False) -> None:
        """Write one file, which `mmmc_rs.load` reads. It can summarise, plot and predict.

        Args:
            path: The file. An old one is replaced only once the new one is whole.
            rows: Also store the columns and memberships that the model used, which fitted values,
                residuals and model checks need. By default the file holds none of the rows.
        """
        if isinstance(self._fit.numbers, Samples):
            keep_cheap_dic(self._fit)
        save(self._fit, path, rows)

    # Prediction

    def predict(
        self,
        data: Any = None,
        *,
        kind: str = "mean",
        effects: Effects = True,
        new_units: str = "draw",
        given_observed: bool = False,
        level: float = 0.95,
        memberships: Mapping[str, Membership] | None = None,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """The mean, sd, lower and upper of each row's prediction, with the data's index.

        A row that lacks a predictor gets NaN, and so with a warning does one whose mean the fitted
        rows cannot estimate, as in an empty cell. With several categories or responses, the
        columns have a second level, so that `table["mean"]` has one column for each. An estimate's
        intervals take the variances as known.

        Args:
            data: Any table that `Model` takes; by default the rows that were fitted.
            kind: "mean" is the expected response, or the probability in one trial; "linear" is
                the linear predictor; "observation" is a new response.
            effects: Whether to include unit effects, or the names of the terms to include.
            new_units: A unit that was not fitted is drawn from its population ("draw"), has no
                effect ("zero"), or is refused ("error").
            given_observed: Condition new observations on the responses with which their residuals
                are correlated: the fitted rows', or under mvbind() those that each new row has.
            level: The probability inside the equal-tailed interval.
            memberships: The new rows' members, for terms that `Model` was given in this way.
            seed: Fixes the draws of new units and observations.
        """
        request = Request(kind, new_units, predicting.checked_seed(seed))
        return tables.predict(self._fit, data, request, effects, given_observed, memberships, level)

    def predictive_draws(
        self,
        data: Any = None,
        *,
        draws: int | None = None,
        kind: str = "observation",
        effects: Effects = True,
        new_units: str = "draw",
        given_observed: bool = False,
        memberships: Mapping[str, Membership] | None = None,
        seed: int | None = 0,
    ) -> Floats:
        """Joint draws of the rows' predictions, as an array of draws × rows.

        A row that lacks a predictor gets NaN. An observed category is its number, from 0. Several
        responses, probabilities or counts in a row make a third axis.

        Args:
            draws: How many, spaced evenly through those of the fit; by default all.
            data, kind, effects, new_units, given_observed, memberships, seed: As for `predict`.
        """
        request = Request(kind, new_units, predicting.checked_seed(seed))
        return tables.predictive_draws(
            self._fit, data, request, effects, given_observed, memberships, draws
        )

    def fitted(self, *, effects: Effects = True) -> Any:
        """Each row's expected response, as a Series with the data's index; NaN if it was unused.

        With several categories or responses it is a DataFrame, with a column for each.

        Args:
            effects: Whether to include unit effects, or the names of the terms to include.
        """
        return tables.fitted(self._fit, effects)

    def residuals(self, *, kind: str = "response", effects: Effects = True) -> Any:
        """Observed minus fitted values, laid out as `fitted` is. A censored row has none.

        Args:
            kind: "response", on the scale of `fitted`, or "pearson", divided by the sd that the
                model gives the observation.
            effects: Whether to subtract unit effects, or the names of the terms to subtract.
        """
        return tables.residuals(self._fit, effects, kind)

    def impute(self, *, level: float = 0.95, seed: int | None = 0) -> pd.DataFrame:
        """The mean, sd, lower and upper of each response that was missing, by the data's index.

        Each is conditional on the observed responses with which its residual is correlated. Under
        mvbind() the index has a last level called "response".

        Args:
            level, seed: As for `predict`.
        """
        return imputation.impute(self._fit, level, seed)

    def survival_curves(
        self,
        profiles: Any = None,
        *,
        other_units: str = "typical",
        new_units: str = "draw",
        average: bool = False,
        periods: int | None = None,
        width: float | None = None,
        breaks: Sequence[float] | None = None,
        level: float = 0.95,
    ) -> Curves:
        """Curves with the tables `hazard`, `survival` and `incidence`, and a `plot` method.

        The model's rows must be periods, numbered from 1 or 0 in a column called `period`.

        Args:
            profiles: A table or dict of covariates, with a row for each curve. A fitted unit that
                it names has its own effect.
            other_units: For a classification that the profiles leave out: "typical" sets its
                effects to zero, and "population" averages the curves over their distribution.
            new_units: For a unit that they name and that was not fitted, as in `predict`: "draw",
                "zero" or "error". Under "population", a drawn unit is averaged over too.
            average: Whether to give one curve, the average of all the profiles'.
            periods: How many to follow; by default, all that were fitted or that `breaks` closes.
            width, breaks: As given to `person_period`. Needed if the model uses the exposure.
            level: The probability inside each equal-tailed interval.
        """
        read = read_profiles(self._fit, profiles, periods, width, breaks, other_units, new_units)
        return Curves(**survival_curves(self._fit, read, average=average, level=level), level=level)

    # Functions of the parameters: a posterior's from its draws, an estimate's by the delta method

    def variance_partition(
        self,
        data: Any = None,
        *,
        by_row: bool = False,
        level: float = 0.95,
        memberships: Mapping[str, Membership] | None = None,
    ) -> pd.DataFrame:
        """Each classification's share of the variance, and the residual's, with intervals.

        For a discrete response the shares are on the scale of the linear predictor.

        Args:
            data: The rows whose variance is shared out; by default those that were fitted.
            by_row: Whether to give each row's own shares, or those of the mean variance.
            level: The probability inside each interval.
            memberships: As for `predict`.
        """
        return variance_partition(self._fit, data, memberships, by_row, level)

    def standard_deviations(self, *, level: float = 0.95) -> pd.DataFrame:
        """The variances as standard deviations, sd(), and the covariances as correlations, cor().

        Args:
            level: The probability inside each interval.
        """
        return quantities.standard_deviations(self._fit, level)

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Odds, rate or hazard ratios, as the link decides: exp() of each slope.

        Args:
            level: The probability inside each interval.
        """
        return quantities.ratios(self._fit, level)

    def derive(
        self, functions: Function | Mapping[str, Function], *, level: float = 0.95
    ) -> pd.DataFrame:
        """Summarise any function of the parameters, such as `lambda p: p["a"] / p["b"]`.

        Args:
            functions: One, or a dict of them by name. Each takes a table with a column for each
                parameter, and gives a number for each of its rows.
            level: The probability inside each interval.
        """
        return quantities.derive(self._fit, functions, level)

    def ranks(self, term: str, *, level: float = 0.95) -> pd.DataFrame:
        """The mean, lower, median and upper of each unit's rank (1 is the lowest), by its label.

        Args:
            term: The classification's name, as in var(name).
            level: The probability inside each equal-tailed interval.
        """
        return ranks(self._fit, term, level)

    # Plots and pages

    def plot_diagram(self, *, ax: "Axes | None" = None) -> "Axes":
        """The classification diagram: arrows show nesting, and are double for multiple membership.

        Args:
            ax: The axes to draw on; by default, a new figure's.
        """
        return diagram(self._fit.info, Canvas(ax))

    def plot_forest(
        self,
        parameters: str | Iterable[str] | None = None,
        *,
        level: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Parameters with their intervals.

        Args:
            parameters: Names, in which * is any text; by default the coefficients but intercepts.
            level: As for `summary`.
            ax: The axes to draw on; by default, a new figure's.
        """
        return View.of(self._fit, level).forest(parameters, Canvas(ax))

    def plot_caterpillar(
        self,
        term: str,
        *,
        effect: str | None = None,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Ranked unit effects. Of more than 200 units, 200 evenly spaced in rank have intervals.

        Args:
            term: The classification's name, as in var(name).
            effect: Which of a unit's effects; by default the first.
            level: The probability inside each interval.
            ax: The axes to draw on; by default, a new figure's.
        """
        return intervals.caterpillar(
            *View.of(self._fit, level).ranked(term, effect), level, Canvas(ax)
        )

    def plot_qq(self, term: str, *, effect: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Unit effects against normal quantiles, with a line through the quartiles.

        Args:
            term, effect, ax: As for `plot_caterpillar`.
        """
        return intervals.normal_quantiles(*View.of(self._fit).ranked(term, effect), Canvas(ax))

    def plot_variance(
        self,
        term: str | None = None,
        *,
        along: str | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The variance that a variance function or random slopes give, with a pointwise band.

        Args:
            term: "residual" or a classification; by default the first whose variance varies.
            along: The covariate on the axis; by default the first numeric one.
            at: Covariates' values; a list gives a line for each. By default the first factor's
                levels have a line each, and the rest are at their means or first levels.
            level: The probability inside the band.
            ax: The axes to draw on; by default, a new figure's.
        """
        return View.of(self._fit, level).variance(term, along, at, Canvas(ax))

    def plot_correlation(
        self,
        term: str | None = None,
        *,
        along: str | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A correlation function, with a pointwise band.

        Args:
            term: A key of correlation=; by default the first.
            along, at, level, ax: As for `plot_variance`, with `distance` and the pairs' measures.
        """
        return View.of(self._fit, level).correlation(term, along, at, Canvas(ax))

    def report(
        self, path: str | os.PathLike[str], *, title: str | None = None, level: float | None = None
    ) -> None:
        """Write one self-contained HTML page: the model, its diagram, tables, warnings and plots.

        Args:
            path: The file, which is replaced only once the page is whole.
            title: The page's heading; by default it names the response.
            level: As for `summary`.
        """
        write_report(View.of(self._fit, level), path, title)
