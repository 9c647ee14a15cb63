"""What can be said of nesting when a fit was saved without its rows, or never held them.

Checksums and moments can show that every part of one model is also in another. They cannot show
that other columns have the same span, and so never that models do not nest.
"""

import math

from mmmc_rs.analysis.compare.nesting import Nesting, family_nesting
from mmmc_rs.design.naming import variance_name
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.model.problem import ModelInfo

Checksums = dict[str, int]
_NOT_RANDOM = ("response", "rows", "offset", "fixed", "column ")


def nesting(small: ModelInfo, inner: Checksums, large: ModelInfo, outer: Checksums) -> Nesting:
    """From two estimates' models and checksums."""
    verdict = family_nesting(small, large)
    if not all(
        has(small, inner, large, outer) for has in (has_columns, _has_offset, _has_variances)
    ):
        return max(verdict, Nesting.UNKNOWN)
    added = set(large.names_of_kind("var")) - {*large.known, *small.names, variance_name(RESIDUAL)}
    bounded = bool(added) or any(
        function.link != "atanh" and name not in small.encoder.correlation_functions
        for name, function in large.encoder.correlation_functions.items()
    )
    return max(verdict, Nesting.ON_BOUNDARY if bounded else Nesting.INSIDE)


def has_columns(small: ModelInfo, inner: Checksums, large: ModelInfo, outer: Checksums) -> bool:
    """Whether each fixed column of one model is also the other's."""
    if (own := _columns(inner)) and (others := _columns(outer)):
        return own <= others
    # Older files and reduced rows have only each column's name and moments.
    one, other = small.encoder.scaling, large.encoder.scaling
    places = {frozenset(name.split(":")): at for at, name in enumerate(other.names)}
    for name, centre, scale in zip(one.names, one.centres, one.scales, strict=True):
        at = places.get(frozenset(name.split(":")))
        if at is None or not math.isclose(scale, other.scales[at]):
            return False
        if centre and other.centres[at] and abs(centre - other.centres[at]) > 1e-6 * scale:
            return False
    return True


def _columns(checksums: Checksums) -> set[int]:
    return {own for key, own in checksums.items() if key.startswith("column ")}


def _has_offset(small: ModelInfo, inner: Checksums, large: ModelInfo, outer: Checksums) -> bool:
    """Whether the larger model has the smaller's offset, or estimates the difference."""
    if "offset" in inner and "offset" in outer:
        return {inner["offset"]} ^ {outer["offset"]} <= _columns(outer) | {0}
    one, other = ({part.text for part in own.encoder.offsets} for own in (small, large))
    return one ^ other <= set(large.encoder.scaling.names)


def _has_variances(small: ModelInfo, inner: Checksums, large: ModelInfo, outer: Checksums) -> bool:
    one, other = small.encoder, large.encoder
    # A variance function contains the constant variance under other names.
    modelled = [n for n, function in other.variance_functions.items() if not function.relative]
    lost = set(small.names_of_kind("var", "cov", "varfn", "corfn"))
    lost -= set(large.names) - set(large.known)
    lost -= {variance_name(name) for name in modelled}
    lost -= {name for name, value in small.known.items() if large.known.get(name) == value}
    functions = [
        (mine[name], theirs[name])
        for mine, theirs in [
            (one.variance_functions, other.variance_functions),
            (one.correlation_functions, other.correlation_functions),
        ]
        for name in mine.keys() & theirs.keys()
    ]
    return (
        not lost
        and not any(large.known[name] for name in large.known.keys() - set(small.names))
        and all(inner[k] == outer[k] for k in inner.keys() & outer if not k.startswith(_NOT_RANDOM))
        and all((a.link, a.along, a.within) == (b.link, b.along, b.within) for a, b in functions)
        and all(b.domains.get(c) == own for a, b in functions for c, own in a.domains.items())
    )
