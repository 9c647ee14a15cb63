"""The Rust engine. `mmmc_rs.engine` has the types of the dictionaries that cross to it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

__version__: str

class EngineError(ValueError):
    """The engine cannot do what was asked; the message is for the user."""

class Engine:
    """A checked, read-only copy of a model's numbers."""

    def __init__(self, spec: Mapping[str, Any]) -> None: ...
    def call(self, task: str, settings: Mapping[str, Any], threads: int) -> dict[str, Any]:
        """Run a task with the GIL released."""

class Sampler:
    """A sampler tuned for a model and settings."""

    def __init__(self, engine: Engine, settings: Mapping[str, Any], threads: int) -> None: ...
    def describe(self) -> Any:
        """What tuning decided."""

    def advance(
        self,
        round: Mapping[str, Any],
        threads: int,
        progress: Callable[[int, int], None] | None = None,
    ) -> dict[str, Any]:
        """Run one round with the GIL released, calling `progress(done, total)` as it goes."""

def predict(task: str, settings: Mapping[str, Any], threads: int) -> dict[str, NDArray[np.float64]]:
    """Run a task that needs draws but no model."""

def diagnose(draws: NDArray[np.float64], threads: int) -> dict[str, NDArray[np.float64]]:
    """`mcse`, `ess_bulk`, `ess_tail` and `r_hat` of a (chain, draw, parameter) array."""
