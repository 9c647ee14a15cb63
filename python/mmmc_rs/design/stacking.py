"""Turns a design into one with a row for each of several linear predictors of each observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmmc_rs.design.encoder import Design
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.naming import coefficient_names, effect_names
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats, Integers, Mask, entries_of

_REMEDY = "Use fewer categories, responses or predictors."


@dataclass(frozen=True)
class Stacking:
    """Which observation and which predictor each stacked row is.

    Attributes:
        predictors: Their names.
        observations: Each stacked row's row in the design.
        places: Each stacked row's place among the predictors.
    """

    predictors: Sequence[str]
    observations: Integers
    places: Integers

    @classmethod
    def of(cls, predictors: Sequence[str], rows: int, present: Mask | None = None) -> "Stacking":
        """Observation by observation: every predictor, or those `present` (rows × predictors)."""
        present = np.ones((rows, len(predictors)), bool) if present is None else present
        observations, places = np.nonzero(present)
        return cls(predictors, observations, places)

    def design(self, design: Design) -> Design:
        """The stacked design, for training rows or new ones. Its names are the reported ones."""
        names = coefficient_names(self.predictors, [column.name for column in design.fixed])
        values = self.columns([column.values for column in design.fixed])
        terms = [column.term for column in design.fixed] * len(self.predictors)
        return replace(
            design,
            table=design.table.take(self.observations),
            fixed=[Column(*parts) for parts in zip(names, values, terms, strict=True)],
            offset=None if design.offset is None else design.offset[self.observations],
            terms=[self._term(term) for term in design.terms],
        )

    def columns(self, columns: Sequence[Floats | None]) -> list[Floats]:
        """Each predictor's copy of the columns, which is zero in the other predictors' rows."""
        count = len(self.predictors)
        require_memory(16.0 * len(self.places) * count * len(columns), "The fixed part", _REMEDY)
        spread = [1.0 if values is None else values[self.observations] for values in columns]
        return [np.where(self.places == at, v, 0.0) for at in range(count) for v in spread]

    def entries(
        self, starts: Integers | None, members: Integers, values: Floats | None
    ) -> tuple[Integers | None, Integers, Floats]:
        """A term's `starts`, `members` and `values`, with its effects copied for each predictor."""
        entries, places = self.observations, self.places
        if starts is not None:
            starts, entries = entries_of(starts, entries)
            places = np.repeat(places, np.diff(starts))
        values = np.ones((len(members), 1)) if values is None else values.reshape(len(members), -1)
        shape = (len(entries), len(self.predictors), values.shape[1])
        require_memory(16.0 * np.prod(shape, dtype=float), "A random term", _REMEDY)
        stacked = np.zeros(shape)
        stacked[np.arange(len(entries)), places] = values[entries]
        return starts, members[entries], stacked.reshape(len(entries), -1)

    def _term(self, term: TermDesign) -> TermDesign:
        starts, members, values = self.entries(term.starts, term.members, term.values)
        return replace(
            term,
            effects=effect_names(self.predictors, term.effects),
            starts=starts,
            members=members,
            values=values,
            magnitudes=np.tile(term.magnitudes, len(self.predictors)),
        )
