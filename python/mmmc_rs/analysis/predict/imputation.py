"""Predicts the responses that were missing from the fitted table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict import conditional, predicting
from mmmc_rs.analysis.predict.predicting import Request, summary_table
from mmmc_rs.analysis.predict.rows import Rows, observation_columns, residual_site_columns
from mmmc_rs.analysis.predict.unseen import blanked, unseen_levels
from mmmc_rs.fit.fit import Fit
from mmmc_rs.util.intervals import tails


def impute(fit: Fit, level: float, seed: int | None) -> pd.DataFrame:
    """A row for each missing response."""
    tails(level)
    info, request = fit.info, Request("observation", seed=predicting.checked_seed(seed))
    problem = fit.training("Use predict(data, kind='observation') on the incomplete rows.")
    whole = replace(problem.design.table, positions=None, derived={}).without_cache()
    family, several = info.family, info.family.responses()
    parts = family.left.response.arguments()[0] if several else [family.left.response]
    absent = np.array([np.any([whole.missing(c) for c in p.columns()], axis=0) for p in parts]).T
    wanted = np.asarray(absent.any(axis=1))
    # A supplied membership may know the rows only by position, so the whole table is encoded.
    needed = observation_columns(info) + residual_site_columns(info)
    missing = {column: whole.missing(column) for column in needed} | {"(unwanted)": ~wanted}
    missing |= unseen_levels(info, whole, wanted)
    rows = Rows.of(info.encoder.encode(whole, problem.memberships, missing))
    summaries = (conditional if conditional.has_neighbours(info) else predicting).summaries
    values = rows.spread(blanked(fit, rows.design, summaries(fit, rows, request, level)))
    if not several:
        return summary_table(values[wanted], rows.index[wanted], family.labels(request.kind))
    row, response = np.nonzero(absent)
    levels = [rows.index[row].get_level_values(k) for k in range(rows.index.nlevels)]
    names = pd.Index(family.predictors(), name="response")[response]
    index = pd.MultiIndex.from_arrays([*levels, names])
    return summary_table(values[row, response][:, None], index, [])
