"""Correlation functions: from a `Correlation` and a table to the engine's structure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, code
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import INVERSE_LINKS, Function, matrix
from mmmc_rs.design.covariance.linear import (
    Coordinates,
    Wide,
    distinct_rows,
    indicators,
    linear_spec,
    positive_direction,
    standardise,
)
from mmmc_rs.design.covariance.options import DISTANCE, Correlation, as_list, columns_of, terms_of
from mmmc_rs.design.covariance.pairs import Blocks, PairTable, connected_parts, misspelt
from mmmc_rs.design.expressions.evaluation import require_finite
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.naming import Parameter, names_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import spec
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import suggest

_PRIOR_SD = 5.0
_DIGITS = 12


@dataclass(frozen=True)
class Correlated:
    """The engine's `among` spec, and the trained function with its parameters' names.

    `equal_within` numbers each unit's block, if all pairs in a block have one correlation.
    """

    among: spec.Correlation
    function: Function
    equal_within: Integers | None = None


def correlation_spec(
    name: str, option: Correlation, table: Table, parameters: Parameters
) -> Correlated:
    """Correlate the rows of `table`, which are residuals or a term's units; declare corfn()."""
    builder = _Builder(name, option, table, parameters)
    factors = [[part.text for part in term] for term in terms_of(option.formula)]
    series = len(builder.function.along) == 1 and option.pairs is None
    is_markov = series and option.link == "log" and factors == [[DISTANCE]]
    return builder.markov() if is_markov else builder.blocks()


class _Builder:
    def __init__(self, name: str, option: Correlation, table: Table, parameters: Parameters):
        self.name, self.table, self.parameters = name, table, parameters
        along, within = as_list(option.along), as_list(option.within)
        self.function = Function(option.formula, option.link, along=along, within=within)
        self.measures = columns_of(option.formula)
        self.pairs = None
        if option.pairs is not None:
            self.pairs = PairTable.read(option.pairs, "pairs=", self.measures)
        listed = list(self.pairs.table.columns) if self.pairs else []
        for measure in self.measures:
            if measure == DISTANCE and not along and measure not in listed:
                raise ModelError(f"The correlation of {name} uses distance, so it needs along=.")
            if measure not in (DISTANCE, *listed):
                raise ModelError(
                    f"A correlation's formula is in distance and the columns of pairs=, but has "
                    f"{measure!r}.{suggest(measure, [DISTANCE, *listed])}"
                )
        measured = DISTANCE in self.measures and DISTANCE not in listed
        self.positions = [table.numbers(column) for column in along] if measured else []
        for column, values in zip(along, self.positions, strict=False):
            require_finite(values, column, table)
        self.groups = distinct_rows((table.labels(c).codes for c in within), len(table))[0]

    def markov(self) -> Correlated:
        order = np.lexsort([*self.positions, self.groups])
        linked = self.groups[order[1:]] == self.groups[order[:-1]]
        earlier, later = order[:-1][linked], order[1:][linked]
        self._require_pairs(len(later))
        gaps = self._distances(earlier, later)
        self._refuse_repeats(gaps == 0, earlier, later, "makes their correlation 1")
        longest = np.bincount(self.groups[later], gaps).max()
        span = {"low": 0.0, "mean": float(gaps.mean()), "high": float(longest)}
        self.function.domains = {DISTANCE: span}
        classes, firsts = distinct_rows([gaps], len(gaps))
        basis, scales = gaps[firsts, None], np.median(gaps, keepdims=True)
        coordinates = Coordinates(-np.diag(1 / scales), np.zeros(1), positive=True)
        linear = self._declare([DISTANCE], basis, scales, coordinates)
        earlier, later, classes = spec.indices(earlier, later, classes)
        among = spec.Markov(
            name="markov", linear=linear, earlier=earlier, later=later, classes=classes
        )
        return Correlated(among, self.function)

    def blocks(self) -> Correlated:
        blocks, groups, rows = self._enumerate()
        present = np.full(len(blocks.first), True) if rows is None else rows >= 0
        first, second = blocks.first[present], blocks.second[present]
        self._require_pairs(len(first))
        distances = self._distances(first, second) if self.positions else None
        columns = self._columns(first, second, distances, None if rows is None else rows[present])
        values, names = matrix(columns, len(first)), [column.name for column in columns]
        own, firsts = distinct_rows(values.T, len(first))
        basis = values[firsts]
        standardise(basis, names_of(self._coefficients(names)), np.arange(len(basis)))
        if distances is not None and self.function.link == "log":
            stuck = (distances == 0) & ~values.any(axis=1)
            self._refuse_repeats(stuck, first, second, "makes their correlation 1")
        if distances is not None and self.function.link == "atanh" and len(basis) > 1:
            sizes = np.abs(basis[np.argsort(distances[firsts])])
            if (np.diff(sizes, axis=0) > 0).all():
                warn(
                    f"Every column of {self.function.formula!r} grows with distance, so under the "
                    f"atanh link the correlation of {self.name} starts from zero and cannot decay "
                    "from a high value. Use link='log', or add an intercept."
                )
        classes = np.full(len(present), len(basis))
        classes[present] = own
        shapes = blocks.shapes(classes)
        scales = _scales(values, first, second, distances)
        linear = self._declare(names, basis, scales, self._coordinates(basis, scales, shapes))
        among = blocks_spec(linear, self.function.link, shapes)
        equal = len(basis) == 1 and present.all()
        return Correlated(among, self.function, groups if equal else None)

    def _enumerate(self) -> tuple[Blocks, Integers, Integers | None]:
        """The blocks, each unit's block, and each of their pairs' rows in `pairs`."""
        groups, keys = self.groups, None
        if self.pairs is not None:
            keys = self._keys()
            if alike := misspelt(keys.labels, self.pairs.ends[0].labels):
                warn(
                    f"The data have {alike[0]!r} where pairs= has {alike[1]!r}. What it does not "
                    "name is uncorrelated, so check that both spell their labels alike."
                )
            one, other = self.pairs.places(keys.labels)
            known = (one >= 0) & (other >= 0)
            if len(keys.labels) == len(groups):
                unit_of = np.argsort(keys.codes)
                one, other = unit_of[one[known]], unit_of[other[known]]
                together = groups[one] == groups[other]
                groups = connected_parts(one[together], other[together], len(groups))
        order = np.lexsort([*([] if keys is None else [keys.codes]), *self.positions, groups])
        blocks = Blocks.of(groups, order, self.name)
        if self.pairs is None or keys is None:
            return blocks, groups, None
        ends = keys.codes[blocks.first], keys.codes[blocks.second]
        return blocks, groups, self.pairs.rows(keys.labels, *ends)

    def _keys(self) -> Coded:
        """What `pairs` calls each unit."""
        table, along = self.table, self.function.along
        if self.name == RESIDUAL and len(along) == 1:
            return table.labels(along[0]).compact()
        labels = pd.RangeIndex(table.size) if table.index is None else table.index
        labels = labels if table.positions is None else labels[table.positions]
        if not labels.is_unique:
            raise ModelError("pairs= names rows by the data's index, which has repeats. Reset it.")
        return code(labels.to_series(), "index")

    def _distances(self, first: Integers, second: Integers) -> Floats:
        distances = np.sqrt(sum((values[first] - values[second]) ** 2 for values in self.positions))
        # Rounding lets 0.3 − 0.2 and 0.2 − 0.1 share a class.
        magnitude = int(np.ceil(np.log10(distances.max() or 1)))
        return np.asarray(distances.round(_DIGITS - magnitude))

    def _columns(
        self, first: Integers, second: Integers, distances: Floats | None, rows: Integers | None
    ) -> list[Column]:
        measures = {} if distances is None else {DISTANCE: pd.Series(distances, copy=False)}
        if self.pairs is not None and rows is not None:
            listed = self.pairs.table.take(rows)
            measures |= {
                name: listed.series(name) for name in self.measures if name not in measures
            }
        table = Table(measures, len(first), None)
        try:
            return self.function.columns(table, learning=True)
        except ModelError as error:
            if "infinite or undefined" not in str(error):
                raise
            if distances is not None:
                self._refuse_repeats(distances == 0, first, second, "is undefined for them")
            raise ModelError(
                f"The correlation {self.function.formula!r} of {self.name} is infinite or "
                "undefined for some pairs. Look for a division by zero, or the log of zero."
            ) from None

    def _coordinates(
        self, basis: Floats, scales: Floats, shapes: list[tuple[Integers, Integers]]
    ) -> Coordinates:
        """Coordinates of order one, and a start at which every block is positive definite."""
        link, scaled = self.function.link, basis / scales
        if link == "atanh":
            return Coordinates(np.diag(1 / scales), np.zeros(len(scales)))
        direction = positive_direction(scaled)
        candidates = []
        if direction is not None:
            direction = direction / np.abs(direction).max()
            candidates = [-(2.0**power) * direction for power in range(40)]
        if link == "logit":
            candidates += [np.zeros(len(scales)), *np.eye(len(scales)), *-np.eye(len(scales))]
        for start in candidates:
            if _is_valid(np.append(INVERSE_LINKS[link](scaled @ start), 0), shapes):
                if link == "log" and len(start) == 1:
                    return Coordinates(np.diag(np.sign(start) / scales), np.log(abs(start)), True)
                return Coordinates(np.diag(1 / scales), start)
        raise ModelError(
            f"Found no coefficients for which the correlations {self.function.formula!r} of "
            f"{self.name} are positive definite. Under the {link} link they must be able to make "
            "every pair's predictor negative. Add an intercept, or use link='atanh'."
        )

    def _declare(
        self, columns: list[str], basis: Floats, scales: Floats, coordinates: Coordinates
    ) -> spec.Linear:
        coefficients = self._coefficients(columns)
        names = self.function.parameters = names_of(coefficients)
        wide = Wide(np.diag(scales), np.zeros(len(names)), np.full(len(names), _PRIOR_SD))
        linear = linear_spec(coefficients, basis, coordinates, wide, self.parameters)
        for name in names:
            self.parameters.priors[name] += ", where the correlations are positive definite"
        return linear

    def _coefficients(self, columns: list[str]) -> list[Parameter]:
        return [Parameter("corfn", self.name, column) for column in columns]

    def _require_pairs(self, count: int) -> None:
        if not count:
            raise ModelError(
                f"The correlation of {self.name} has no pairs: each within= group has one member, "
                "or pairs= names none that occur together in the data."
            )

    def _refuse_repeats(self, faulty: Any, first: Integers, second: Integers, effect: str) -> None:
        if not faulty.any():
            return
        function, pair = self.function, np.array([first[faulty][0], second[faulty][0]])
        group = f" within one {':'.join(function.within)}" if function.within else ""
        problem = f"{' and '.join(function.along)} is repeated{group}"
        remedy = (
            f"Their distance is 0, so {function.formula!r} {effect}. Combine them, "
            "or use a formula with an intercept that allows a distance of 0."
        )
        if self.name != RESIDUAL and self.table.index is not None:
            a, b = self.table.index[pair]
            raise ModelError(f"{problem} in {self.name} {a} and {b}. {remedy}")
        self.table.refuse_rows(pair, problem, remedy)


def _scales(values: Floats, first: Integers, second: Integers, distances: Floats | None) -> Floats:
    """Each column's typical size, among nearest neighbours if there are distances."""
    scales = np.sqrt(np.mean(values**2, axis=0))
    if distances is not None:
        nearest = np.full(max(first.max(), second.max()) + 1, np.inf)
        for ends in (first, second):
            np.minimum.at(nearest, ends, np.where(distances > 0, distances, np.inf))
        close = (distances <= nearest[first]) | (distances <= nearest[second])
        typical = np.median(np.abs(values[close]), axis=0)
        scales = np.where(typical > 0, typical, scales)
    return np.where(indicators(values), 1, scales)


def _is_valid(correlations: Floats, shapes: list[tuple[Integers, Integers]]) -> bool:
    """Whether every block is positive definite with room to spare."""
    for classes, members in shapes:
        block = 0.99 * np.eye(members.shape[1])
        block[np.tril_indices_from(block, -1)] = correlations[classes]
        try:
            np.linalg.cholesky(block)
        except np.linalg.LinAlgError:
            return False
    return True


def blocks_spec(
    linear: spec.Linear, link: str, shapes: list[tuple[Integers, Integers]]
) -> spec.Blocks:
    """Each shape has its pairs' classes, and a row of units for each of its blocks."""
    repeats, sizes = np.array([units.shape for _, units in shapes], np.uint32).T
    return {
        "name": "blocks",
        "link": link,
        "linear": linear,
        "sizes": sizes.copy(),
        "repeats": repeats.copy(),
        "members": np.concatenate([units.ravel() for _, units in shapes]).astype(np.uint32),
        "classes": np.concatenate([classes for classes, _ in shapes]).astype(np.uint32),
    }
