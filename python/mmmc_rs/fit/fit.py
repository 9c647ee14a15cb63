"""A posterior or an estimate in the one form that every analysis, plot and page takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.ml import normal
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.arrays import Floats

_FEWEST_KEPT = 100


@dataclass
class Fit:
    """A result's parts.

    Attributes:
        problem: The rows that were fitted. A fit that was loaded from a file may have none.
        dic: A posterior's DIC and the warnings about it, as plain JSON, once it is computed.
    """

    info: ModelInfo
    numbers: Samples | Maximum
    problem: Problem | None
    dic: dict[str, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_joint_normal"}

    @property
    def samples(self) -> Samples:
        """The numbers of a fit that is known to be a posterior."""
        assert isinstance(self.numbers, Samples)
        return self.numbers

    @property
    def maximum(self) -> Maximum:
        """The numbers of a fit that is known to be an estimate."""
        assert isinstance(self.numbers, Maximum)
        return self.numbers

    def draws(self, *, effects: bool = True) -> Draws:
        """Draws that go with those of the unit `effects`, or else all of them."""
        if isinstance(self.numbers, Maximum):
            if effects and len(self.numbers.effect_mean):
                return self._joint_normal
            values = normal.parameter_draws(self.numbers)
            return Draws(self._known_variances(self.numbers, values), self.numbers.effect_mean)
        samples = self.numbers
        chains, length, _ = samples.draws.shape
        count = chains * samples.effect_draws.shape[1]
        if effects and count >= min(_FEWEST_KEPT, chains * length):
            values = samples.draws[:, :: samples.effect_stride][:, : count // chains]
            kept = samples.effect_draws.reshape(count, -1)
            return Draws(self.info.named(values), samples.effect_mean, None, kept, np.arange(count))
        caveat = (
            f"keep= left room for {count} draws of the unit effects, so each is treated as an "
            "independent normal. That usually widens intervals. Sample again with a larger keep=."
        )
        moments = samples.effect_mean, samples.effect_sd
        return Draws(self.info.named(samples.draws), *moments, caveat=caveat)

    def centre(self) -> Draws:
        """One draw: the estimates, or the posterior means."""
        numbers = self.numbers
        values = numbers.estimates if isinstance(numbers, Maximum) else numbers.draws.mean((0, 1))
        return Draws(self.info.named(values), numbers.effect_mean)

    def estimated_draws(self) -> tuple[Floats, list[str]]:
        """A posterior's draws of the parameters that are not known, and their names."""
        estimated = self.info.estimated
        return self.samples.draws[..., estimated], np.array(self.info.names)[estimated].tolist()

    def training(self, remedy: str) -> Problem:
        """The problem, for work that needs the rows that were fitted."""
        return with_rows(self.problem, remedy)

    @cached_property
    def _joint_normal(self) -> Draws:
        """Kept from one prediction to the next, but not in a pickle."""
        maximum, info = self.maximum, self.info
        units = [len(term.units) for term in info.encoder.terms]
        widths = [len(effects) for effects in info.effects]
        values, kept, caveat = normal.joint_draws(maximum, widths, units)
        parameters = self._known_variances(maximum, values)
        return Draws(parameters, maximum.effect_mean, None, kept, np.arange(len(kept)), caveat)

    def _known_variances(self, maximum: Maximum, values: Floats) -> dict[str, Floats]:
        """Of an estimate's draws, only the coefficients and the cut points are to vary."""
        kinds = np.array([own.kind for own in self.info.parameters])
        values = np.where(np.isin(kinds, ["coefficient", "cut"]), values, maximum.estimates)
        values[:, kinds == "cut"] = np.sort(values[:, kinds == "cut"], axis=1)
        return self.info.named(values)


def with_rows(problem: Problem | None, remedy: str) -> Problem:
    """The problem, unless its rows were left out of a saved fit or were never in memory."""
    if problem is None or problem.outline is not None:
        raise ModelError(f"The rows that were fitted are not in memory. {remedy}")
    return problem
