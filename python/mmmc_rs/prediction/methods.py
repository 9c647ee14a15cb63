"""The methods with which a posterior or an estimate predicts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.arguments import whole_number
from mmmc_rs.data.arrays import Floats
from mmmc_rs.data.membership import Membership
from mmmc_rs.design.units import RESIDUAL
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.prediction import conditional, imputation, predicting
from mmmc_rs.prediction.draws import Fit
from mmmc_rs.prediction.new_units import warn_of_strangers
from mmmc_rs.prediction.predicting import Request, column_labels
from mmmc_rs.prediction.rows import (
    Rows,
    chosen_terms,
    observation_columns,
    read_rows,
    residual_site_columns,
)
from mmmc_rs.prediction.unseen import blanked
from mmmc_rs.results.intervals import tails
from mmmc_rs.wording import quoted

Effects = bool | str | Sequence[str]


class HasFit(ABC):
    """A result of fitting."""

    @property
    @abstractmethod
    def _fit(self) -> Fit:
        """Its parts."""


class Predictions(HasFit):
    """Predictions, fitted values, residuals and imputations."""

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
        fit, request = self._fit, Request(kind, new_units, predicting.checked_seed(seed))
        tails(level)
        given = _is_given(fit, data, request, given_observed)
        rows = _rows(fit, data, request, effects, memberships, given)
        values = (conditional if given else predicting).summaries(fit, rows, request, level)
        values = rows.spread(blanked(fit, rows.design, values))
        columns = column_labels(fit.blueprint.family, kind)
        return predicting.summary_table(values, rows.index, columns)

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
        fit, request = self._fit, Request(kind, new_units, predicting.checked_seed(seed))
        given = _is_given(fit, data, request, given_observed)
        rows = _rows(fit, data, request, effects, memberships, given)
        chosen = fit.draws(effects=given or bool(rows.terms))
        if draws is not None:
            chosen = chosen.spaced(whole_number("draws", draws, 1, 10**7))
        if given or (data is not None and request.observed and _can_correlate(fit, rows)):
            values = conditional.joint_draws(fit, rows, chosen, request, given=given)
        else:
            problem = fit.problem if data is None else None
            values = predicting.joint_draws(fit.blueprint, rows, chosen, request, problem)
        values = rows.spread(blanked(fit, rows.design, values))
        return np.moveaxis(values[:, 0] if values.shape[1] == 1 else values, -1, 0)

    def fitted(self, *, effects: Effects = True) -> Any:
        """Each row's expected response, as a Series with the data's index; NaN if it was unused.

        With several categories or responses it is a DataFrame, with a column for each.

        Args:
            effects: Whether to include unit effects, or the names of the terms to include.
        """
        blueprint = self._fit.blueprint
        rows, values = predicting.fitted(self._fit, chosen_terms(blueprint, effects))
        values = blanked(self._fit, rows.design, values)
        return rows.labelled(values, column_labels(blueprint.family, "mean"), "fitted")

    def residuals(self, *, kind: str = "response", effects: Effects = True) -> Any:
        """Observed minus fitted values, laid out as `fitted` is. A censored row has none.

        Args:
            kind: "response", on the scale of `fitted`, or "pearson", divided by the sd that the
                model gives the observation.
            effects: Whether to subtract unit effects, or the names of the terms to subtract.
        """
        blueprint = self._fit.blueprint
        rows, values = predicting.residuals(self._fit, chosen_terms(blueprint, effects), kind)
        return rows.labelled(values, column_labels(blueprint.family, "mean"), "residual")

    def impute(self, *, level: float = 0.95, seed: int | None = 0) -> pd.DataFrame:
        """The mean, sd, lower and upper of each response that was missing, by the data's index.

        Each is conditional on the observed responses with which its residual is correlated. Under
        mvbind() the index has a last level called "response".

        Args:
            level, seed: As for `predict`.
        """
        tails(level)
        return imputation.impute(self._fit, level, predicting.checked_seed(seed))


def _is_given(fit: Fit, data: Any, request: Request, given_observed: bool) -> bool:
    """Whether to condition on observed responses: the user asked, and they tell something."""
    if not isinstance(given_observed, bool | np.bool_):
        raise ModelError(f"given_observed must be True or False, not {given_observed!r}.")
    if given_observed and (data is None or not request.observed):
        raise ModelError(
            "given_observed=True predicts the responses of new rows, so it needs data and "
            "kind='observation'. For the fitted table's missing responses, use impute()."
        )
    return bool(given_observed) and conditional.has_neighbours(fit.blueprint)


def _rows(
    fit: Fit,
    data: Any,
    request: Request,
    effects: Effects,
    memberships: Mapping[str, Membership] | None,
    given: bool,
) -> Rows:
    blueprint, extra, optional = fit.blueprint, [], []
    if given and blueprint.family.predictors():
        optional = blueprint.family.left.response.columns()
    elif given:
        extra = observation_columns(blueprint) + residual_site_columns(blueprint)
    elif request.observed:
        extra, optional = observation_columns(blueprint), residual_site_columns(blueprint)
    terms, remedy = (
        chosen_terms(blueprint, effects),
        "If a table gave the members, give memberships= again. To leave out unit effects, use "
        "effects=False.",
    )
    rows = read_rows(fit, data, terms, memberships, extra, optional, remedy)
    if request.new_units != "error":
        for term in rows.terms.values():
            warn_of_strangers(term, blueprint.rows)
    return rows


def _can_correlate(fit: Fit, rows: Rows) -> bool:
    """Whether new rows' residuals are correlated, and enough is known to say how."""
    if not conditional.correlates_rows(fit.blueprint):
        return False
    table, needed = rows.table, residual_site_columns(fit.blueprint)
    lacking = [c for c in needed if c not in table.columns or table.missing(c).any()]
    if not lacking and RESIDUAL in fit.blueprint.sites:
        return True
    remedy = f"Give every row its {quoted(lacking)}" if lacking else "Save the fit with rows=True"
    message = f"The new rows' residuals are drawn without their correlations. {remedy}."
    warn(message)
    return False
