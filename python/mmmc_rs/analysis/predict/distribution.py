"""Asks the engine about a response's distribution, at values that need no design."""

import numpy as np

from mmmc_rs import engine
from mmmc_rs.data.table import Table
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import predictions
from mmmc_rs.fit.draws import Draws
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats

NEGATIVE_VARIANCE = (
    "The variance function is negative for some draws",
    "It holds only near the covariates that were fitted. A log link holds everywhere.",
)


def ask(
    kind: str, name: str, link: str, at: Floats, own: Floats, response: Floats | None = None
) -> Floats:
    """Rows × columns × draws of a "mean", "variance", "link_variance" or "log_density".

    `at` has those axes too, and holds η, or for a "variance" the mean. `own` is the distribution's
    own parameters × draws, with a first axis if they differ by row.
    """
    rows, _, draws = at.shape
    settings: predictions.Distribution = {
        "kind": kind,
        "name": name,
        "link": link,
        "rows": rows,
        "draws": draws,
        "at": at.ravel(),
        "own": own.ravel(),
        "by_row": own.ndim == 3,
        "response": response,
    }
    return engine.predict("distribution", settings).reshape(rows, -1, draws)


def variances(
    kind: str, info: ModelInfo, table: Table, draws: Draws, at: Floats | None = None
) -> Floats:
    """One trial's "variance" or "link_variance". Without `at`, one row may stand for them all."""
    family = info.family
    if function := info.encoder.variance_functions.get(RESIDUAL):
        own = function.evaluate(table, draws.parameters).T[:, None]
        table.refuse(np.asarray((own < 0).any(axis=(1, 2))), *NEGATIVE_VARIANCE)
    else:
        own = draws.stacked(family.own_parameters())
    if at is None:
        at = np.zeros((len(own) if function else 1, len(family.predictors()) or 1, len(draws)))
    return ask(kind, family.name, family.link, at, own)
