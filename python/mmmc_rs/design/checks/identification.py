"""Finds what a design cannot estimate, before any fitting."""

import itertools

import numpy as np

from mmmc_rs.data.members import EXTREME
from mmmc_rs.design.checks.structure import are_identical
from mmmc_rs.design.covariance.slopes import far_from_zero, lacks_rank
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.errors import ModelError
from mmmc_rs.formula.expression import FACTOR_FUNCTIONS
from mmmc_rs.util.wording import counted, first_few

# In sds from zero. Beyond it, an intercept and a slope are correlated to within 0.001 of ±1.
_FAR = 30
_GLANCE = 10_000


def check_design(design: Design) -> list[str]:
    """Refuse a hopeless design, and return warnings about a doubtful one."""
    for term in design.terms:
        if len(term.units) < 2:
            raise ModelError(
                f"{term.name} has only {counted(len(term.units), 'unit')} in the rows used, so "
                "its variance cannot be estimated. Remove the term."
            )
        if 0 < term.weight < 1 / EXTREME:
            raise ModelError(f"The weights of {term.name} are too small. Rescale them.")
        for effect, magnitude in zip(term.effects, term.magnitudes, strict=True):
            if not 0 < magnitude < np.inf:
                raise ModelError(
                    f"{effect} is always zero, or too large, so it cannot vary by {term.name}."
                )
    warnings = []
    if design.aliased:
        warnings.append(
            f"Dropped {first_few(design.aliased, 20)} from the fixed part: each is a combination "
            "of the columns before it, to within rounding."
        )
    for term in design.terms:
        warnings += _also_fixed(term, design) + _uncentred(term) + _oddly_weighted(term)
    for a, b in itertools.combinations(design.terms, 2):
        if design.dependence.relates(a.name) or design.dependence.relates(b.name):
            continue
        if a.name != b.name and set(a.effects) & set(b.effects) and are_identical(a, b):
            warnings.append(
                f"{a.name} and {b.name} group the rows identically, so their variances cannot be "
                "told apart. Remove one of them."
            )
    return warnings


def _also_fixed(term: TermDesign, design: Design) -> list[str]:
    spellings = [term.name, *(f"{function}({term.name})" for function in FACTOR_FUNCTIONS)]
    own = [c.term for c in design.fixed if c.term in spellings and c.name != c.term]
    if INTERCEPT not in term.effects or term.starts is not None or len(own) < len(term.units) - 1:
        return []
    return [
        f"{own[0]} in the fixed part already gives each unit of {term.name} a coefficient, so the "
        f"data say nothing about var({term.name}). Remove one of them."
    ]


def _uncentred(term: TermDesign) -> list[str]:
    if INTERCEPT not in term.effects[:1] or term.values is None or len(term.effects) < 2:
        return []
    return far_from_zero(term.name, term.effects, term.values.T @ term.values, _FAR)


def _oddly_weighted(term: TermDesign) -> list[str]:
    if not term.is_oddly_weighted():
        return []
    return [
        f"A row's weights in {term.name} add to about {term.weight:.2g}, but var({term.name}) and "
        "its prior are for a weight of 1. Give the weights in units that make them nearer to 1."
    ]


def too_many_parameters(term: TermDesign, correlated: bool) -> list[str]:
    """Covariates that are constant within units reveal only each unit's total variance."""
    if term.values is None or term.starts is not None or len(term.effects) < 2:
        return []
    for rows in (slice(_GLANCE), slice(None)):
        members, values = term.members[rows], term.values[rows]
        units = np.zeros((len(term.units), len(term.effects)))
        units[members] = values
        if (units[members] != values).any():
            return []
    # More than a few effects would make a matrix of products too large to be worth the check.
    if len(term.effects) > 10 or not lacks_rank(units / term.magnitudes, correlated):
        return []
    return [
        f"The effects of {term.name} are constant within its units, and have more variances and "
        "covariances than the data can identify. Use variance= with link='identity' instead."
    ]
