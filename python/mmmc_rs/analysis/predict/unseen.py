"""Finds the rows whose means the fitted rows cannot estimate, such as those of an empty cell."""

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import match
from mmmc_rs.data.table import Table
from mmmc_rs.design.checks.estimable import broken, cells, relations
from mmmc_rs.design.encoder import Design
from mmmc_rs.errors import warn
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Mask
from mmmc_rs.util.wording import counted, first_few, quoted


def inestimable(fit: Fit, design: Design) -> Mask:
    """Rows × responses: where a prediction must be NaN. It warns of those.

    A posterior that kept the coefficient does predict, from its prior, with a warning.
    """
    info, table, aliases = fit.info, design.table, _aliases(fit, design)
    blank, encoder = np.zeros((len(table), len(aliases)), bool), info.encoder
    if not len(table) or not any(len(own) for own in aliases):
        return blank
    columns = encoder.fixed.encode(table) if design.aliased else design.fixed
    for at, own in enumerate(aliases):
        if not (faults := broken(own, columns, len(table))):
            continue
        for column, rows in faults:
            if isinstance(fit.numbers, Maximum) or column.name in design.aliased:
                blank[rows, at] = True
        subject = info.family.predictors()[at] if len(aliases) > 1 else "the response"
        count = counted(int(np.any([rows for _, rows in faults], axis=0).sum()), "row")
        warn(
            f"The rows that were fitted say nothing of {subject} at "
            f"{cells(faults, encoder.fixed.expressions(), table)}, so the prediction for {count} "
            f"{'is NaN' if blank[:, at].any() else 'comes from the prior'}. To predict there, "
            f"remove {first_few(list(dict.fromkeys(c.term for c, _ in faults)))} from the formula "
            "or merge levels."
        )
    return blank


def blanked(fit: Fit, design: Design, values: Floats) -> Floats:
    """`values`, which are rows × columns and perhaps more, with NaN where they are inestimable."""
    blank = inestimable(fit, design)
    blank = blank.reshape(*blank.shape, *[1] * (values.ndim - 2))
    return np.where(blank, np.nan, values) if blank.any() else values


def unseen_levels(info: ModelInfo, table: Table, wanted: Mask) -> dict[str, Mask]:
    """By factor, the `wanted` rows at a level that no fitted row had. It warns of those."""
    found, fixed = {}, info.encoder.fixed
    for part in fixed.expressions():
        if (name := (part.categories or part).column) and part.text in fixed.state:
            coded = table.labels(name)
            unknown = match(coded.labels, pd.Index(fixed.state[part.text], dtype=object)) < 0
            if (rows := wanted & np.append(unknown, False)[coded.codes]).any():
                found[part.text], levels = rows, coded.labels[np.unique(coded.codes[rows])]
                message = (
                    f"No fitted row has {name} = {quoted(list(levels))}, so those rows get NaN."
                )
                warn(message)
    return found


def _aliases(fit: Fit, design: Design) -> list[Floats]:
    """The model's relations, which older files lack."""
    if fit.info.aliases is not None:
        return fit.info.aliases
    if fit.problem is not None:
        columns = fit.info.encoder.fixed.encode(fit.problem.design.table)
        return [relations(columns, rows) for rows in fit.problem.response.informative().T]
    if design.aliased:
        message = (
            f"The fit dropped {first_few(design.aliased)}, and its file does not say which rows "
            "that leaves without an estimate, such as those of an empty cell. Fit it again."
        )
        warn(message)
    return [np.zeros((0, 0))]
