"""A run: where its chains stand, and all that they have drawn, in the engine's units."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Final, cast

import numpy as np

from mmmc_rs.engine import Engine
from mmmc_rs.engine.tasks import Advanced, Chain, Tuning
from mmmc_rs.fit.mcmc.settings import Settings
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats

_ARRAYS: Final = ("draws", "divergent", "effect_draws")
_POSITION = ("number", "state", "iterations")
_MOMENTS = ("count", "effect_means", "effect_squares")


class Run:
    """Chains of equal length. It is whole at every moment, so an interruption can keep it.

    Attributes:
        engine, settings: What is being sampled, and how.
        tuning: What the pilot decided; empty until that is known.
        chains: What the engine needs to take up each chain.
        restarts: How often the chains have begun again, after the draws that they had stored.
        planned: The draws that each chain is to have.
        stride: Unit effects are kept at every this many draws; None keeps none.
        draws, divergent, effect_draws: By chain and draw, with room for all that are planned.
    """

    def __init__(self, engine: Engine, settings: Settings, parameters: int, effects: int) -> None:
        self.engine, self.settings = engine, settings
        self.tuning = cast(Tuning, {})
        self.chains: list[Chain] = [{"number": k} for k in range(settings.chains)]
        self.planned = self.restarts = 0
        self.stride: int | None = 1
        self.draws = np.empty((settings.chains, 0, parameters))
        self.divergent = np.empty((settings.chains, 0), np.uint32)
        self.effect_draws = np.empty((settings.chains, 0, effects), np.float32)

    @property
    def iterations(self) -> int:
        """Each chain's draws since it last began, those of the warm-up included."""
        return self.chains[0].get("iterations", 0)

    @property
    def count(self) -> int:
        """Each chain's stored draws so far."""
        return self.chains[0].get("count", 0)

    @property
    def started(self) -> bool:
        """Whether the chains have states, which only a sampler with their `tuning` can take up."""
        return "state" in self.chains[0]

    def positions(self) -> list[Chain]:
        """Where the engine takes up the chains. Restarted ones get their old sums back later."""
        return self.chains if self.started else [Chain(number=c["number"]) for c in self.chains]

    def engine_settings(self) -> Settings:
        """A restart has its own seed, or it would reuse the random numbers of the stored draws."""
        if not self.restarts:
            return self.settings
        (seed,) = np.random.SeedSequence([self.settings.seed, self.restarts]).generate_state(1)
        return replace(self.settings, seed=int(seed))

    def restarted(self) -> "Run":
        """A copy that has every draw, but whose chains are to be tuned and warmed up afresh."""
        run = copy.copy(self)
        run.restarts += 1
        run.start([Chain(number=k) for k in range(len(self.chains))])
        return run

    def start(self, chains: Sequence[Chain]) -> None:
        """Put new chains in place of the old, whose sums over the stored draws they inherit."""
        self.chains = [
            _keeping(new, _POSITION) | _keeping(old, _MOMENTS)
            for new, old in zip(chains, self.chains, strict=True)
        ]

    def planning(self, draws: int) -> "Run":
        """A copy with room for `draws` in each chain, its unit effects thinned to fit `keep`."""
        (chains, _, parameters), effects = self.draws.shape, self.effect_draws.shape[2]
        require_memory(
            32.0 * chains * draws * parameters
            + min(self.settings.keep, 4.0 * chains * draws * effects),
            "The stored draws",
            "Lower draws= or keep=; thin= runs longer without storing more.",
        )
        affordable = self.settings.keep // (4 * max(effects, 1)) // chains
        factor = math.ceil(draws / (affordable * self.stride)) if affordable and self.stride else 0
        run = copy.copy(self)
        run.planned, run.stride = draws, factor * (self.stride or 0) or None
        run.draws = np.zeros((chains, draws, parameters))
        run.divergent = np.zeros((chains, draws), np.uint32)
        run.effect_draws = np.zeros((chains, run._kept(draws), effects), np.float32)
        filled = self.filled()
        filled["effect_draws"] = filled["effect_draws"][:, :: max(factor, 1)]
        for name, values in filled.items():
            getattr(run, name)[:, : values.shape[1]] = values
        return run

    def take(self, chains: list[Advanced]) -> None:
        """Add a round's results. They count only at the last step, which cannot be interrupted."""
        before, after = self._lengths(self.count), self._lengths(chains[0]["count"])
        for name in _ARRAYS:
            for room, chain in zip(getattr(self, name), chains, strict=True):
                part = room[before[name] : after[name]]
                part[...] = chain[name].reshape(part.shape)
        self.chains = [_keeping(chain, _POSITION + _MOMENTS) for chain in chains]

    def filled(self) -> dict[str, Any]:
        """Views of the arrays, as far as they are filled."""
        return {name: getattr(self, name)[:, :n] for name, n in self._lengths(self.count).items()}

    def effect_moments(self) -> tuple[Floats, Floats]:
        """The mean and sd of each unit effect over all chains."""
        mean: Any = sum(chain["effect_means"] for chain in self.chains) / len(self.chains)
        squares = sum(
            chain["effect_squares"] + self.count * (chain["effect_means"] - mean) ** 2
            for chain in self.chains
        )
        return mean, np.sqrt(squares / (len(self.chains) * self.count - 1 or np.nan))

    def to_state(self) -> dict[str, Any]:
        """The progress made, as JSON values and arrays."""
        chains = [c | {"state": np.frombuffer(c["state"], np.uint8)} for c in self.chains]
        plan = {"tuning": self.tuning, "planned": self.planned, "stride": self.stride}
        return plan | {"restarts": self.restarts, "chains": chains} | self.filled()

    def restored(self, state: dict[str, Any]) -> "Run":
        """This run, at the point where `to_state` found it."""
        run = copy.copy(self)
        run.tuning, run.stride = state["tuning"], state["stride"]
        run.restarts = state.get("restarts", 0)
        run.chains = [chain | {"state": chain["state"].tobytes()} for chain in state["chains"]]
        for name, length in run._lengths(run.count).items():
            if state[name].shape != (len(self.chains), length, *getattr(self, name).shape[2:]):
                raise ValueError(f"{name} has the wrong shape")
            setattr(run, name, state[name])
        return run.planning(state["planned"])

    def _kept(self, draws: int) -> int:
        return math.ceil(draws / self.stride) if self.stride else 0

    def _lengths(self, draws: int) -> dict[str, int]:
        return dict(zip(_ARRAYS, (draws, draws, self._kept(draws)), strict=True))


def _keeping(chain: Chain, keys: Sequence[str]) -> Chain:
    return cast(Chain, {key: value for key, value in chain.items() if key in keys})
