"""The law of new units or rows, given the fitted ones with which a model correlates them.

Members are numbered with the fitted ones first. Values are standardised, and have the draws along
their last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mmmc_rs import engine
from mmmc_rs.data.labels import Coded, code, pool
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import matrix
from mmmc_rs.design.covariance.linear import distinct_rows
from mmmc_rs.design.covariance.options import DISTANCE, columns_of
from mmmc_rs.design.covariance.pairs import PairTable, connected_parts
from mmmc_rs.design.expressions.evaluation import require_finite
from mmmc_rs.design.naming import Parameter
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import predictions
from mmmc_rs.engine.spec import indices
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.draws import Draws
from mmmc_rs.fit.pointwise import row_labels
from mmmc_rs.machine import require_memory
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Integers, chunks, starts_of

_VALUES_AT_ONCE = 1 << 22
_BYTES_PER_PAIR = 250
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Part:
    """Some new members, and the fitted ones on which they depend.

    Attributes:
        sources, targets: Their places in the tables of fitted and of new members.
        condition: From the sources' values and the targets' standard normal noise, each
            members × values × draws, to the targets' means and their deviations from those.
    """

    sources: Integers
    targets: Integers
    condition: Callable[[Floats, Floats], tuple[Floats, Floats]]


def parts(
    info: ModelInfo, name: str, fitted: Table, new: Table, draws: Draws, *, joint: bool
) -> Iterator[Part]:
    """Every new member, a few at a time. Unless `joint`, each is conditioned on its own."""
    function = info.encoder.correlation_functions[name]
    slope = Parameter("corfn", name, DISTANCE)
    decays = function.link == "log" and function.parameters == [slope.name]
    series = decays and len(function.along) == 1 and not info.sites[name].pairs
    if len(new):
        yield from (_Series if series else _Blocks)(info, name, fitted, new, draws, joint)


class _Members(ABC):
    def __init__(
        self, info: ModelInfo, name: str, fitted: Table, new: Table, draws: Draws, joint: bool
    ) -> None:
        self.name, self.tables, self.joint = name, (fitted, new), joint
        self.function = info.encoder.correlation_functions[name]
        self.listed = info.sites[name].pairs
        self.known, self.count = len(fitted), len(fitted) + len(new)
        self.coefficients = draws.stacked(self.function.parameters)
        self.at_once = 1 + _VALUES_AT_ONCE // len(draws)
        within = (self.labels(column).codes for column in self.function.within)
        self.groups = distinct_rows(within, self.count)[0]

    @abstractmethod
    def __iter__(self) -> Iterator[Part]: ...

    def labels(self, column: str) -> Coded:
        return _joined([table.labels(column) for table in self.tables])

    def positions(self, column: str) -> Floats:
        values = [table.numbers(column) for table in self.tables]
        require_finite(values[1], column, self.tables[1])
        return np.concatenate(values)


class _Series(_Members):
    """Under ρ = exp(α·distance) on a line, only the nearest member on each side matters."""

    def __iter__(self) -> Iterator[Part]:
        time, count = self.positions(self.function.along[0]), self.count
        order, places = np.lexsort([time, self.groups]), np.arange(count)
        fitted = order < self.known
        before = np.maximum.accumulate(np.where(fitted, places, -1))[~fitted]
        after = np.minimum.accumulate(np.where(fitted, places, count)[::-1])[::-1][~fitted]
        targets = order[~fitted]
        sides = np.append(order, -1)[[places[~fitted] - 1 if self.joint else before, after]]
        sides[self.groups[sides] != self.groups[targets]] = -1
        gaps = np.where(sides < 0, np.inf, np.abs(time[sides] - time[targets]))
        for part in chunks(len(targets), len(targets) if self.joint else self.at_once):
            own = sides[:, part]
            sources = np.unique(own[(own >= 0) & (own < self.known)])
            members = pd.Index(np.concatenate([sources, targets[part]]))
            rows = members.get_indexer(pd.Index(own.ravel())).reshape(own.shape)
            condition = partial(self._bridge, rows, gaps[:, part])
            yield Part(sources, targets[part] - self.known, condition)

    def _bridge(
        self, sides: Integers, gaps: Floats, given: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """`sides` has each target's neighbours, as places among sources and then targets."""
        # With correlations a and b, the weights are a(1 − b²) and b(1 − a²), over 1 − a²b².
        logs = gaps[:, :, None, None] * np.minimum(self.coefficients[0], -np.finfo(float).tiny)
        left, whole = -np.expm1(2 * logs), -np.expm1(2 * logs.sum(axis=0))
        weights = np.exp(logs) * left[::-1] / whole
        deviations = np.sqrt(left.prod(axis=0) / whole) * noise
        values = np.concatenate([given, deviations, np.zeros_like(noise[:1])])
        means = np.empty_like(deviations)
        for at in range(len(noise)) if self.joint else [slice(0, len(noise))]:
            means[at] = (weights[:, at] * values[sides[:, at]]).sum(axis=0)
            values[len(given) :][at] += means[at]
        return means, deviations


class _Blocks(_Members):
    """Any correlation function, by a dense factor of each block."""

    def __iter__(self) -> Iterator[Part]:
        groups, self.pairs = self.groups, None
        if self.listed:
            self.pairs = PairTable.read(self.listed, "pairs=", columns_of(self.function.formula))
            self.keys = self._keys()
            groups = self._connected(self.pairs)
        order = np.argsort(groups, kind="stable")
        starts = starts_of(np.bincount(groups))
        blocks: list[tuple[Integers, Integers]] = []
        size = 0
        for group in np.unique(groups[self.known :]):
            members = order[starts[group] : starts[group + 1]]
            sources, targets = np.split(members, [np.searchsorted(members, self.known)])
            for part in chunks(len(targets), len(targets) if self.joint else self.at_once):
                if size >= self.at_once:
                    yield self._part(blocks)
                    blocks, size = [], 0
                blocks.append((sources, targets[part]))
                size += len(sources) + len(targets[part])
        yield self._part(blocks)

    def _keys(self) -> Coded:
        """What `pairs` calls each member."""
        if self.name == RESIDUAL and len(self.function.along) == 1:
            return self.labels(self.function.along[0])
        keys = _joined([code(row_labels(table).to_series(), "index") for table in self.tables])
        if len(keys.labels) < self.count:
            raise ModelError(
                "pairs= names rows by the data's index, so each new row needs an index label of "
                "its own, which no fitted row has."
            )
        return keys

    def _connected(self, pairs: PairTable) -> Integers:
        if len(self.keys.labels) < self.count:
            return self.groups
        ends = np.array(pairs.places(self.keys.labels))
        one, other = np.argsort(self.keys.codes)[ends[:, (ends >= 0).all(axis=0)]]
        together = self.groups[one] == self.groups[other]
        return connected_parts(one[together], other[together], self.count)

    def _part(self, blocks: list[tuple[Integers, Integers]]) -> Part:
        known, wanted = np.array([[len(side) for side in block] for block in blocks], float).T
        pairs = (known + wanted) ** 2 / 2 if self.joint else known * (known / 2 + wanted)
        remedy = "Predict fewer rows at a time."
        require_memory(_BYTES_PER_PAIR * pairs.sum(), f"The correlations of {self.name}", remedy)
        basis, classes = self._measure(*np.hstack([self._ends(*block) for block in blocks]))
        sources, targets = (np.concatenate(side) for side in zip(*blocks, strict=True))
        sources, places = np.unique(sources, return_inverse=True)
        own, classes, known, wanted = indices(places, classes, known, wanted)
        spec = predictions.Pairs(
            basis=basis.ravel(), known=known, wanted=wanted, sources=own, classes=classes
        )
        condition = partial(self._condition, spec)
        return Part(sources, targets - self.known, condition)

    def _ends(self, sources: Integers, targets: Integers) -> Integers:
        """2 × pairs: each member in turn, with each earlier one that it depends on."""
        members = np.concatenate([sources, targets])
        partners = len(members) if self.joint else len(sources)
        return members[np.array(np.tril_indices(len(members), -1, partners))]

    def _measure(self, first: Integers, second: Integers) -> tuple[Floats, Integers]:
        """The formula's distinct rows, and each pair's place among them, or beyond if unlisted."""
        function, present, measures = self.function, np.full(len(first), True), {}
        if self.pairs:
            rows = self.pairs.rows(self.keys.labels, *self.keys.codes[[first, second]])
            present = rows >= 0
            listed = self.pairs.table.take(rows[present])
            measures = {name: listed.series(name) for name in list(self.listed)[2:]}
        if DISTANCE in columns_of(function.formula) and DISTANCE not in measures:
            ends = first[present], second[present]
            squares = sum(
                (at[ends[0]] - at[ends[1]]) ** 2 for at in map(self.positions, function.along)
            )
            measures[DISTANCE] = pd.Series(np.sqrt(squares))
        count = int(present.sum())
        if not count:
            return np.zeros(0), np.zeros(len(first), np.intp)
        try:
            values = matrix(function.columns(Table(measures, count)), count)
        except ModelError as error:
            raise ModelError(
                f"The correlation {function.formula!r} of {self.name} has no value for some new "
                "pairs, such as two at a distance of 0."
            ) from error
        own, firsts = distinct_rows(values.T, count)
        classes = np.full(len(first), len(firsts))
        classes[present] = own
        return values[firsts], classes

    def _condition(
        self, spec: predictions.Pairs, given: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        targets, width, draws = noise.shape
        settings: predictions.Neighbours = {
            **spec,
            "draws": draws,
            "width": width,
            "joint": self.joint,
            "link": self.function.link,
            "count": len(self.coefficients),
            "coefficients": self.coefficients.T.ravel(),
            "given": given.astype(np.float64).ravel(),
            "noise": noise.ravel(),
        }
        values = engine.predict("neighbours", settings).reshape(targets, -1, draws)
        means, deviations, left = np.split(values, [width, 2 * width], axis=1)
        if not (left > -_ROUNDING).all():
            message = (
                f"In some draws, the new correlations of {self.name} are not positive definite "
                "together with the fitted ones. Those draws make the intervals too narrow."
            )
            warn(message)
        return means, deviations


def _joined(columns: list[Coded]) -> Coded:
    pooled = pool([column.compact() for column in columns])
    return Coded(np.concatenate([column.codes for column in pooled]), pooled[0].labels)
