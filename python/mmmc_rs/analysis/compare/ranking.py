"""Ranks posteriors, or cross-validations, by how well they predict the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mmmc_rs.analysis.compare import criteria
from mmmc_rs.analysis.compare.outcomes import check_same_outcomes
from mmmc_rs.analysis.compare.validation import CrossValidation
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.fit import Fit
from mmmc_rs.util.arrays import Floats, Integers

_NO_DIC = criteria.Criterion(pd.Series({"dic": np.nan, "pd": np.nan}), pd.DataFrame(), [])


def rank_posteriors(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """By PSIS-LOO, with DIC alongside."""
    check_same_outcomes([criteria.rows_for(fit, "compare()") for fit in fits.values()])
    totals, densities = {}, {}
    for label, fit in fits.items():
        loo = criteria.loo(fit)
        dic = _NO_DIC if fit.info.family.latent else criteria.dic(fit)
        for message in loo.warnings + dic.warnings:
            warn(f"For {label!r}: {message}")
        densities[label] = loo.rows["elpd_loo"].to_numpy()
        totals[label] = loo.totals.to_dict() | dic.totals.to_dict()
    columns = ["elpd_loo", "se", "p_loo", "high_k", "dic", "pd"]
    return _ranked(pd.DataFrame(totals).T[columns].astype({"high_k": int}), densities)


def rank_validations(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """By the held-out log density."""
    first, *others = results.values()
    check_same_outcomes([result._problem for result in results.values()])
    if not all(np.array_equal(first.rows["fold"], other.rows["fold"]) for other in others):
        raise ModelError(
            "The cross-validations used different folds. Give each the same folds=, by= and seed=."
        )
    totals = pd.DataFrame([result.summary() for result in results.values()], list(results))
    densities = {label: result.rows["elpd"].to_numpy() for label, result in results.items()}
    groupings = [result._groups for result in results.values() if result._groups is not None]
    return _ranked(totals, densities, min(groupings, key=np.max, default=None))


def _ranked(
    table: pd.DataFrame, densities: dict[str, Floats], groups: Integers | None = None
) -> pd.DataFrame:
    """The best first. Differences are paired by row, which makes their errors far smaller."""
    table = table.sort_values(table.columns[0], ascending=False, kind="stable")
    gaps = [densities[label] - densities[table.index[0]] for label in table.index]
    table.insert(2, "elpd_diff", [gap.sum() for gap in gaps])
    table.insert(3, "se_diff", [criteria.total_error(gap, groups) for gap in gaps])
    return table.rename_axis("model")
