"""The one door to the Rust engine. Its errors become ModelError."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, cast

from mmmc_rs.engine import predictions, tasks
from mmmc_rs.engine.spec import Spec, Sums
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import usable_cores
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.progress import Report


class Engine:
    """A spec, and the engine's copy of it. That is made on first use, and is never pickled.

    Nor is `unfinished`, which is the run in progress, or the last one if it stopped early.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.unfinished: Any = None
        self._native: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {"spec": self.spec, "unfinished": None, "_native": None}

    def call(self, task: str, settings: Mapping[str, Any], threads: int = 1) -> dict[str, Any]:
        """Run any task by its name."""
        with _translated():
            return self._loaded().call(task, settings, threads)

    def reduce(self, origin: Floats) -> Sums:
        """The cross-products of the rows, about some coefficients."""
        return cast(Sums, self.call("reduce", {"origin": origin}))

    def maximize(self, settings: tasks.Maximizing) -> tasks.Maximum:
        """The maximum of the likelihood, in the engine's parameters."""
        return cast(tasks.Maximum, self.call("maximize", settings))

    def deviance(self, draws: tasks.Draws, threads: int) -> Floats:
        """−2 log-likelihood at each draw."""
        return self.call("deviance", draws, threads)["values"]

    def log_likelihood(self, draws: tasks.Draws, starts: Integers, threads: int) -> Floats:
        """Observations × draws. `starts` has each one's first row, and then the number of rows."""
        return self.call("log_likelihood", {**draws, "starts": starts}, threads)["values"]

    def pointwise(
        self, draws: tasks.Draws, starts: Integers, tail: int, threads: int
    ) -> dict[str, Floats]:
        """Each observation's `lppd`, `variance`, `elpd_loo` and `pareto_k`."""
        return self.call("pointwise", {**draws, "starts": starts, "tail": tail}, threads)

    def latent_residuals(self, draws: tasks.Draws, observations: Integers) -> Floats:
        """Those observations × draws."""
        return self.call("latent_residuals", {**draws, "observations": observations})["values"]

    def tune(self, settings: tasks.Sampling, threads: int) -> "Sampler":
        """Choose and tune a sampler."""
        from mmmc_rs import _engine

        with _translated():
            return Sampler(_engine.Sampler(self._loaded(), settings, threads))

    def _loaded(self) -> Any:
        from mmmc_rs import _engine

        if self._native is None:
            self._native = _engine.Engine(self.spec)
        return self._native


class Sampler:
    """A tuned sampler. Chains can pass between samplers that have equal `tuning`."""

    def __init__(self, native: Any) -> None:
        self._native = native
        self.tuning: tasks.Tuning = native.describe()

    def advance(
        self, round: tasks.Round, threads: int, report: Report | None
    ) -> list[tasks.Advanced]:
        """The chains after one round, each with the draws that it made in it."""
        with _translated():
            return self._native.advance(round, threads, report)["chains"]


def version() -> str:
    """This release of mmmc-rs."""
    from mmmc_rs import _engine

    return _engine.__version__


def predict(task: str, settings: predictions.Settings) -> Floats:
    """The values from a task that needs draws but no model."""
    from mmmc_rs import _engine

    with _translated():
        return _engine.predict(task, settings, usable_cores())["values"]


def diagnose(draws: Floats, threads: int) -> dict[str, Floats]:
    """`mcse`, `ess_bulk`, `ess_tail` and `r_hat` of a (chain, draw, parameter) array."""
    from mmmc_rs import _engine

    return _engine.diagnose(draws, threads)


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    from mmmc_rs import _engine

    try:
        yield
    except _engine.EngineError as error:
        raise ModelError(str(error)) from None
