"""A summary of the classifications and their nesting, which outlives the rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np

from mmmc_rs.design.checks.structure import classifications, determines, is_nested
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.domains import Domains, domains
from mmmc_rs.design.random.terms import TermDesign, TermEncoder

# Crossing nearly always shows in the first rows, which spares a pass over the others.
_FIRST_ROWS = 50_000


class Classification(TypedDict):
    """Plain JSON.

    Attributes:
        units: How many there are.
        members: Under multiple membership, the fewest and the most in a row; otherwise None.
        within: The classifications in which it is nested.
        slopes: The values of the covariates in its terms.
    """

    units: int
    members: list[int] | None
    within: list[str]
    slopes: Domains


class Hierarchy(TypedDict):
    """Plain JSON.

    Attributes:
        classifications: By name, in the formula's order.
        complete: Whether it rests on every row. If not, `within` and `members` prove nothing.
        notes: How the memberships were read.
    """

    classifications: dict[str, Classification]
    complete: bool
    notes: list[str]


def hierarchy(design: Design, encoders: Sequence[TermEncoder]) -> Hierarchy:
    """Summarise a training design."""
    terms = {term.name: term for term in classifications(design.terms)}
    members = {name: _members(term) for name, term in terms.items()}
    within = _nesting(terms, members)
    found: dict[str, Classification] = {}
    for name, term in terms.items():
        own = [e for e in encoders if e.grouping.name == name and not e.covariates()]
        parts = [part for encoder in own for part in encoder.columns.expressions()]
        found[name] = {
            "units": len(term.units),
            "members": members[name],
            "within": [outer for outer in terms if outer in within[name]],
            "slopes": domains(parts, design.table),
        }
    return {"classifications": found, "complete": True, "notes": design.notes}


def _members(term: TermDesign) -> list[int] | None:
    if term.starts is None:
        return None
    counts = np.diff(term.starts)
    return [int(counts.min()), int(counts.max())]


def _nesting(
    terms: dict[str, TermDesign], members: dict[str, list[int] | None]
) -> dict[str, set[str]]:
    """Coarse classifications go first, so that a chain of levels costs one pass for each link."""
    coarse_first = sorted(terms, key=lambda name: len(terms[name].units))
    within: dict[str, set[str]] = {name: set() for name in terms}
    for inner in coarse_first:
        if (counts := members[inner]) and counts[0] == 0:
            continue
        for outer in reversed(coarse_first):
            pair = terms[inner], terms[outer]
            if outer == inner or outer in within[inner]:
                continue
            if _lies_within(*pair):
                within[inner] |= {outer, *(n for n in within[outer] if not members[n])} - {inner}
    # Teams of nurses that never change: nurses lie within teams, rather than teams within nurses.
    return {
        inner: {outer for outer in outers if not (members[outer] and inner in within[outer])}
        for inner, outers in within.items()
    }


def _lies_within(inner: TermDesign, outer: TermDesign) -> bool:
    """Whether each unit of `inner` always has the same unit of `outer`, or the same set of them."""
    test = is_nested
    if inner.starts is None and outer.starts is not None:
        if len(inner.units) >= len(inner.members):
            return False  # A unit for each row says nothing about the memberships.
        test = _keeps_its_members
    return test(_first_rows(inner), _first_rows(outer)) and test(inner, outer)


def _keeps_its_members(inner: TermDesign, outer: TermDesign) -> bool:
    assert outer.starts is not None
    keys = np.random.default_rng(0).integers(2**63, size=len(outer.units))
    totals = np.zeros(len(outer.members) + 1, np.int64)
    np.cumsum(keys[outer.members], out=totals[1:])
    return determines(inner.members, np.diff(totals[outer.starts]), len(inner.units))


def _first_rows(term: TermDesign) -> TermDesign:
    if term.starts is None:
        return replace(term, members=term.members[:_FIRST_ROWS])
    starts = term.starts[: _FIRST_ROWS + 1]
    return replace(term, starts=starts, members=term.members[: starts[-1]])
