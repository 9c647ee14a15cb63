"""Finds what a fold holds and the other folds lack, such as all the rows of a level."""

import numpy as np

from mmmc_rs.analysis.compare.outcomes import category_counts
from mmmc_rs.design.checks.estimable import broken, cells, relations
from mmmc_rs.design.covariance.options import terms_of
from mmmc_rs.design.fixed.columns import ColumnEncoder
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Mask
from mmmc_rs.util.wording import quoted

_REMEDY = "Merge rare levels, or choose folds that share them out."


def unseen_in_refit(problem: Problem, held: Mask) -> list[str]:
    """Warnings about the `held` rows' predictions that only a prior informs."""
    encoder, family, table = (
        problem.info.encoder,
        problem.info.family,
        problem.design.table,
    )
    informative = problem.response.informative()
    parts = {"the mean": encoder.fixed}
    for name, function in encoder.variance_functions.items():
        parts[f"the variance of {name}"] = ColumnEncoder(terms_of(function.formula), function.state)
    for term in encoder.terms:
        parts[f"the effects of {term.grouping.name}"] = term.columns
    warnings = []
    for subject, part in parts.items():
        factors = part.expressions()
        # Members' covariates, and those of a table of units, have no value for each row.
        if part is not encoder.fixed and not all(
            not f.member_covariates() and set(f.columns()) <= set(table.columns) for f in factors
        ):
            continue
        columns = problem.design.fixed if part is encoder.fixed else part.encode(table)
        for at, rows in enumerate(informative.T):
            found = broken(relations(columns, rows & ~held), columns, len(table))
            if faults := [(c, own & rows & held) for c, own in found if (own & rows & held).any()]:
                whose = f" of {family.predictors()[at]}" if informative.shape[1] > 1 else ""
                warnings.append(
                    f"No other fold has rows{whose} like {cells(faults, factors, table)}, so only "
                    f"the prior informs {subject} there, and its width decides the elpd. {_REMEDY}"
                )
    if (counts := category_counts(problem)) is not None and (
        lost := np.flatnonzero(counts[held].any(axis=0) & ~counts[~held].any(axis=0)).tolist()
    ):
        labels = family.state.get("levels", ["no event", "event"])
        warnings.append(
            f"No other fold has the outcome {quoted([labels[at] for at in lost])}, so the prior "
            f"decides its probability, and the elpd. {_REMEDY}"
        )
    return warnings
