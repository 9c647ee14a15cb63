"""Compares fits of several models to the same rows."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from mmmc_rs.analysis.compare import ranking
from mmmc_rs.analysis.compare.likelihood_ratios import likelihood_ratios
from mmmc_rs.analysis.compare.validation import CrossValidation
from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.errors import ModelError


def compare(
    *fits: Estimate | Posterior | CrossValidation, **named: Estimate | Posterior | CrossValidation
) -> pd.DataFrame:
    """A table that compares two or more fits of one kind.

    Estimates get likelihood-ratio tests, each against the next smaller fit. The columns are
    parameters, loglik, aic, bic, chi2, df, p and test. There is no p unless the smaller model is a
    special case of the larger, however each is written. Where it is on the larger's boundary, as
    when that adds a variance, p is from an equal mixture of χ²(df − 1) and χ²(df).

    Posteriors are ranked by PSIS-LOO, the best first. The columns are elpd_loo and its se, the
    difference from the best as elpd_diff and se_diff, p_loo, high_k, dic and pd. Cross-validations
    are ranked in the same way, beside their summaries.

    Args:
        fits: Results of `maximize`, `sample` or `cross_validate`, labelled by their formulas.
        named: More results, labelled by their keywords.

    Raises:
        ModelError: For fits to different rows, responses or trials, or REML fits with different
            fixed parts.
    """
    given: list[Any] = [*fits, *named.values()]
    tables: dict[type, Callable[[Any], pd.DataFrame]] = {
        Estimate: likelihood_ratios,
        Posterior: ranking.rank_posteriors,
        CrossValidation: ranking.rank_validations,
    }
    kinds = [kind for kind in tables if all(isinstance(fit, kind) for fit in given)]
    if len(given) < 2 or not kinds:
        raise ModelError(
            "compare() takes two or more results of maximize(), or of sample(), or of "
            "cross_validate(), all of one kind, as in compare(a, b)."
        )
    labels = [" ".join(fit._info.formula.text.split()) for fit in fits] + list(named)
    labels = [f"{t} [{k}]" if labels.count(t) > 1 else t for k, t in enumerate(labels, 1)]
    parts = given if kinds[0] is CrossValidation else [result._fit for result in given]
    return tables[kinds[0]](dict(zip(labels, parts, strict=True)))
