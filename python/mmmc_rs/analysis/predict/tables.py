"""From the user's rows and options to predictions that are laid out as those rows are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict import conditional, predicting
from mmmc_rs.analysis.predict.new_units import warn_of_new_units
from mmmc_rs.analysis.predict.predicting import Request
from mmmc_rs.analysis.predict.rows import (
    Rows,
    chosen_terms,
    observation_columns,
    read_rows,
    residual_site_columns,
)
from mmmc_rs.analysis.predict.unseen import blanked
from mmmc_rs.design.random.grouping import Memberships
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.fit import Fit
from mmmc_rs.util.arguments import whole_number
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.intervals import tails
from mmmc_rs.util.wording import quoted

Effects = bool | str | Sequence[str]


def predict(
    fit: Fit,
    data: Any,
    request: Request,
    effects: Effects,
    given_observed: bool,
    memberships: Memberships | None,
    level: float,
) -> pd.DataFrame:
    """A summary of each row's prediction, with the data's index."""
    tails(level)
    given = _is_given(fit, data, request, given_observed)
    rows = _rows(fit, data, request, effects, memberships, given)
    values = (conditional if given else predicting).summaries(fit, rows, request, level)
    values = rows.spread(blanked(fit, rows.design, values))
    columns = fit.info.family.labels(request.kind)
    return predicting.summary_table(values, rows.index, columns)


def predictive_draws(
    fit: Fit,
    data: Any,
    request: Request,
    effects: Effects,
    given_observed: bool,
    memberships: Memberships | None,
    draws: int | None,
) -> Floats:
    """Draws × rows, and × columns if a row's prediction has several."""
    given = _is_given(fit, data, request, given_observed)
    rows = _rows(fit, data, request, effects, memberships, given)
    chosen = fit.draws(effects=given or bool(rows.terms))
    if draws is not None:
        chosen = chosen.spaced(whole_number("draws", draws, 1, 10**7))
    if given or (data is not None and request.observed and _can_correlate(fit, rows)):
        values = conditional.joint_draws(fit, rows, chosen, request, given=given)
    else:
        problem = fit.problem if data is None else None
        values = predicting.joint_draws(fit.info, rows, chosen, request, problem)
    values = rows.spread(blanked(fit, rows.design, values))
    return np.moveaxis(values[:, 0] if values.shape[1] == 1 else values, -1, 0)


def fitted(fit: Fit, effects: Effects) -> Any:
    """Each fitted row's expected response."""
    info = fit.info
    rows, values = predicting.fitted(fit, chosen_terms(info, effects))
    values = blanked(fit, rows.design, values)
    return rows.labelled(values, info.family.labels("mean"), "fitted")


def residuals(fit: Fit, effects: Effects, kind: str) -> Any:
    """Each fitted row's observed less its expected response."""
    info = fit.info
    rows, values = predicting.residuals(fit, chosen_terms(info, effects), kind)
    return rows.labelled(values, info.family.labels("mean"), "residual")


def _is_given(fit: Fit, data: Any, request: Request, given_observed: bool) -> bool:
    """Whether to condition on observed responses: the user asked, and they tell something."""
    if not isinstance(given_observed, bool | np.bool_):
        raise ModelError(f"given_observed must be True or False, not {given_observed!r}.")
    if given_observed and (data is None or not request.observed):
        raise ModelError(
            "given_observed=True predicts the responses of new rows, so it needs data and "
            "kind='observation'. For the fitted table's missing responses, use impute()."
        )
    return bool(given_observed) and conditional.has_neighbours(fit.info)


def _rows(
    fit: Fit,
    data: Any,
    request: Request,
    effects: Effects,
    memberships: Memberships | None,
    given: bool,
) -> Rows:
    info, extra, optional = fit.info, [], []
    if given and info.family.predictors():
        optional = info.family.left.response.columns()
    elif given:
        extra = observation_columns(info) + residual_site_columns(info)
    elif request.observed:
        extra, optional = observation_columns(info), residual_site_columns(info)
    terms, remedy = (
        chosen_terms(info, effects),
        "If a table gave the members, give memberships= again. To leave out unit effects, use "
        "effects=False.",
    )
    rows = read_rows(fit, data, terms, memberships, extra, optional, remedy)
    if request.new_units != "error":
        for term in rows.terms.values():
            warn_of_new_units(term, info.rows)
    return rows


def _can_correlate(fit: Fit, rows: Rows) -> bool:
    """Whether new rows' residuals are correlated, and enough is known to say how."""
    if not conditional.correlates_rows(fit.info):
        return False
    table, needed = rows.table, residual_site_columns(fit.info)
    lacking = [c for c in needed if c not in table.columns or table.missing(c).any()]
    if not lacking and RESIDUAL in fit.info.sites:
        return True
    remedy = f"Give every row its {quoted(lacking)}" if lacking else "Save the fit with rows=True"
    message = f"The new rows' residuals are drawn without their correlations. {remedy}."
    warn(message)
    return False
