"""Compares fits of several models to the same rows."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from mmmc_rs.api.estimate import Estimate, method
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.assess import fingerprints, outcomes, ranking
from mmmc_rs.assess.nesting import Nesting, nesting, same_restriction
from mmmc_rs.assess.validation import CrossValidation
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.problem import Problem
from mmmc_rs.results.contrasts import chi_squared_tail

_ROUNDING = 1e-5
_UNTESTED = {Nesting.OUTSIDE: "not nested", Nesting.UNKNOWN: "not known to be nested"}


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
        Estimate: _likelihood_ratios,
        Posterior: ranking.rank_posteriors,
        CrossValidation: ranking.rank_validations,
    }
    kinds = [kind for kind in tables if all(isinstance(fit, kind) for fit in given)]
    if len(given) < 2 or not kinds:
        raise ModelError(
            "compare() takes two or more results of maximize(), or of sample(), or of "
            "cross_validate(), all of one kind, as in compare(a, b)."
        )
    labels = [" ".join(fit._blueprint.formula.text.split()) for fit in fits] + list(named)
    labels = [f"{t} [{k}]" if labels.count(t) > 1 else t for k, t in enumerate(labels, 1)]
    return tables[kinds[0]](dict(zip(labels, given, strict=True)))


def _likelihood_ratios(fits: dict[str, Estimate]) -> pd.DataFrame:
    for label, fit in fits.items():
        if not fit.converged:
            raise ModelError(f"The fit {label!r} did not converge, so it cannot be compared.")
    for one, other in itertools.combinations(fits.values(), 2):
        _check_comparable(one, other)
    labels = sorted(fits, key=lambda label: fits[label]._maximum.free)
    ordered = [fits[label] for label in labels]
    untested = {"chi2": math.nan, "df": math.nan, "p": math.nan, "test": ""}
    tests = [{}, *itertools.starmap(_test, itertools.pairwise(ordered))]
    for pair, test in zip(itertools.pairwise(labels), tests[1:], strict=True):
        if test["test"] == _UNTESTED[Nesting.UNKNOWN]:
            warn(
                f"Only the fitted rows can tell whether {pair[0]!r} is nested in {pair[1]!r}, so "
                "there is no p. Fit both to a table in memory, and save them with rows=True."
            )
    rows = [
        {"parameters": fit._maximum.free, "loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
        | untested
        | test
        for fit, test in zip(ordered, tests, strict=True)
    ]
    table = pd.DataFrame(rows, index=pd.Index(labels, name="model"))
    if any(fit.loglik_mcse for fit in ordered):
        table.insert(2, "loglik_mcse", [fit.loglik_mcse for fit in ordered])
    return table


def _with_rows(*fits: Estimate) -> list[Problem]:
    """The fits' problems, if they all have their rows."""
    found = [fit._problem for fit in fits if fit._problem and fit._problem.outline is None]
    return found if len(found) == len(fits) else []


def _check_comparable(one: Estimate, other: Estimate) -> None:
    a, b = one._maximum, other._maximum
    first, second = one._blueprint, other._blueprint
    if problems := _with_rows(one, other):
        outcomes.check_same_outcomes(problems)
    elif a.checksums["response"] != b.checksums["response"] or (
        first.rows_given == second.rows_given and a.checksums["rows"] != b.checksums["rows"]
    ):
        raise outcomes.different_rows(first.rows, second.rows)
    outcomes.check_same_kind(first.family.name, second.family.name)
    if a.reml != b.reml or not (a.exact or b.exact or a.quadrature == b.quadrature):
        raise ModelError(
            f"The fits have different likelihoods ({method(a)}; {method(b)}). Fit both alike."
        )
    alike = a.checksums.get("fixed") == b.checksums.get("fixed")
    if a.reml and not (
        (alike and fingerprints.has_columns(first, a.checksums, second, b.checksums))
        or (problems and same_restriction(*problems))
    ):
        raise ModelError(
            "REML fits with different fixed parts, or with one on different scales, cannot be "
            "compared. Fit both with reml=False."
        )


def _test(small: Estimate, large: Estimate) -> dict[str, Any]:
    inner, outer = small._maximum, large._maximum
    if problems := _with_rows(small, large):
        verdict = nesting(*problems)
    else:
        verdict = fingerprints.nesting(
            small._blueprint, inner.checksums, large._blueprint, outer.checksums
        )
    df = outer.free - inner.free
    if df == 0:
        return {"test": "the same model" if verdict is Nesting.INSIDE else "not nested"}
    if verdict in _UNTESTED:
        return {"test": _UNTESTED[verdict]}
    chi2 = 2 * (large.loglik - small.loglik)
    if chi2 < -0.01 - 8 * math.hypot(small.loglik_mcse, large.loglik_mcse):
        return {"test": "the larger model fits worse"}
    chi2 = chi2 if chi2 > _ROUNDING else 0.0
    p, test = chi_squared_tail(chi2, df), f"chi2({df})"
    if verdict is Nesting.ON_BOUNDARY:
        p, test = (p + chi_squared_tail(chi2, df - 1)) / 2, f"mixture of chi2({df - 1}), {test}"
    return {"chi2": chi2, "df": df, "p": p, "test": test}
