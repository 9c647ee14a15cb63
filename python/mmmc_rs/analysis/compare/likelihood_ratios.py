"""Tests estimates of nested models against each other."""

import itertools
import math
from typing import Any

import pandas as pd

from mmmc_rs.analysis.compare import checksums, outcomes
from mmmc_rs.analysis.compare.nesting import Nesting, nesting, same_restriction
from mmmc_rs.analysis.derived.contrasts import chi_squared_tail
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.summary import information_criteria, method
from mmmc_rs.model.problem import Problem

_ROUNDING = 1e-5
_UNTESTED = {Nesting.OUTSIDE: "not nested", Nesting.UNKNOWN: "not known to be nested"}


def likelihood_ratios(fits: dict[str, Fit]) -> pd.DataFrame:
    """A row for each estimate, from the smallest, with its test against the one before."""
    for label, fit in fits.items():
        if not fit.maximum.converged:
            raise ModelError(f"The fit {label!r} did not converge, so it cannot be compared.")
    for one, other in itertools.combinations(fits.values(), 2):
        _check_comparable(one, other)
    labels = sorted(fits, key=lambda label: fits[label].maximum.free)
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
        {"parameters": fit.maximum.free, "loglik": fit.maximum.loglik}
        | dict(zip(("aic", "bic"), information_criteria(fit), strict=True))
        | untested
        | test
        for fit, test in zip(ordered, tests, strict=True)
    ]
    table = pd.DataFrame(rows, index=pd.Index(labels, name="model"))
    if any(fit.maximum.loglik_error for fit in ordered):
        table.insert(2, "loglik_mcse", [fit.maximum.loglik_error for fit in ordered])
    return table


def _with_rows(*fits: Fit) -> list[Problem]:
    """The fits' problems, if they all have their rows."""
    found = [fit.problem for fit in fits if fit.problem and fit.problem.outline is None]
    return found if len(found) == len(fits) else []


def _check_comparable(one: Fit, other: Fit) -> None:
    a, b = one.maximum, other.maximum
    first, second = one.info, other.info
    if problems := _with_rows(one, other):
        outcomes.check_same_outcomes(problems)
    elif a.checksums["response"] != b.checksums["response"] or (
        first.rows_given == second.rows_given and a.checksums["rows"] != b.checksums["rows"]
    ):
        raise outcomes.different_rows(first.rows, second.rows)
    outcomes.check_same_kind(first.family, second.family)
    if a.reml != b.reml or not (a.exact or b.exact or a.quadrature == b.quadrature):
        raise ModelError(
            f"The fits have different likelihoods ({method(a)}; {method(b)}). Fit both alike."
        )
    alike = a.checksums.get("fixed") == b.checksums.get("fixed")
    if a.reml and not (
        (alike and checksums.has_columns(first, a.checksums, second, b.checksums))
        or (problems and same_restriction(*problems))
    ):
        raise ModelError(
            "REML fits with different fixed parts, or with one on different scales, cannot be "
            "compared. Fit both with reml=False."
        )


def _test(small: Fit, large: Fit) -> dict[str, Any]:
    inner, outer = small.maximum, large.maximum
    if problems := _with_rows(small, large):
        verdict = nesting(*problems)
    else:
        verdict = checksums.nesting(small.info, inner.checksums, large.info, outer.checksums)
    df = outer.free - inner.free
    if df == 0:
        return {"test": "the same model" if verdict is Nesting.INSIDE else "not nested"}
    if verdict in _UNTESTED:
        return {"test": _UNTESTED[verdict]}
    chi2 = 2 * (outer.loglik - inner.loglik)
    if chi2 < -0.01 - 8 * math.hypot(inner.loglik_error, outer.loglik_error):
        return {"test": "the larger model fits worse"}
    chi2 = chi2 if chi2 > _ROUNDING else 0.0
    p, test = chi_squared_tail(chi2, df), f"chi2({df})"
    if verdict is Nesting.ON_BOUNDARY:
        p, test = (p + chi_squared_tail(chi2, df - 1)) / 2, f"mixture of chi2({df - 1}), {test}"
    return {"chi2": chi2, "df": df, "p": p, "test": test}
