"""Predicts the responses of held-out rows from a refit."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.compare.pieces import pointwise
from mmmc_rs.analysis.compare.subsets import subset
from mmmc_rs.analysis.predict import conditional
from mmmc_rs.analysis.predict.predicting import Request, evaluate, summaries
from mmmc_rs.analysis.predict.rows import Rows
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.pointwise import Points
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats, Mask

_COLUMNS = ("observed", "mean", "sd", "lower", "median", "upper")
# The interval at this level has shrunk to the median.
_MEDIAN = 1e-9


def held_out(
    whole: Problem, held: Mask, refit: Fit, points: Points, request: Request, level: float
) -> tuple[Floats, Floats]:
    """Each held-out row's log density, and rows × responses × mean, sd, lower, median, upper."""
    places, draws = np.flatnonzero(held), refit.draws()
    rows = Rows.of(whole.design).take(places)
    if not conditional.correlates_rows(whole.info):
        elpd = pointwise(subset(whole, held), points, 1)["lppd"]
        medians = evaluate(whole.info, rows, draws, request, summary={"tail": 0.5})[..., 2]
        return elpd, np.insert(summaries(refit, rows, request, level), 3, medians, axis=-1)
    elpd, found = np.empty(len(places)), np.empty((len(places), 1, len(_COLUMNS) - 1))
    response, discrete = whole.response.observed(), not whole.info.family.continuous
    for own in conditional.normals(refit, rows, draws, request):
        elpd[own.places], predicted = (
            own.log_density(response[places[own.places]]),
            own.predicted(request.seed),
        )
        medians = predicted.summaries(_MEDIAN, discrete)[..., 2]
        found[own.places] = np.insert(predicted.summaries(level, discrete), 3, medians, axis=-1)
    return elpd, found


def prediction_table(problem: Problem, first: dict[str, Any], predictions: Floats) -> pd.DataFrame:
    """The `first` columns, the observations and the predictions; by response, if several."""
    values = np.dstack([problem.response.observed().reshape(predictions.shape[:2]), predictions])
    labels = problem.info.family.labels("observation")
    columns = {(name, ""): own for name, own in first.items()}
    for name, own in zip(_COLUMNS, values.T, strict=True):
        columns |= {
            (name, label): column for label, column in zip(labels or [""], own, strict=True)
        }
    table = pd.DataFrame(columns)
    return table if labels else table.droplevel(1, axis=1)
