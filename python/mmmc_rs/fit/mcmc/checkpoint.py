"""The checkpoint file: when it is saved, which run may resume it, and how to read its draws."""

import contextlib
import hashlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.engine import version
from mmmc_rs.engine.spec import Spec
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.fit.mcmc.draws import draws_table
from mmmc_rs.fit.mcmc.run import Run
from mmmc_rs.fit.storage import container
from mmmc_rs.fit.storage.atomic import FilePath, remove_drafts, resolved
from mmmc_rs.fit.storage.lock import locked
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats

KIND, FORMAT = "checkpoint", 1
EDITION = 2
"""Tells apart the samplers of two builds that have one version number."""

_SHORT_RUN_SECONDS = 30.0
_INTERVAL_SECONDS = (1.5, 3.0)
_SHARE_OF_TIME = 0.025
_FREE_TO_CHANGE = ("threads", "memory", "seed_given")
_ELSEWHERE = "To start afresh, delete it or choose another file."


class Checkpoint:
    """One run's file. `to_user` gives the draws that any release can read back."""

    def __init__(
        self, path: FilePath, info: ModelInfo, run: Run, to_user: Callable[[Run], Floats]
    ) -> None:
        self.path, self._to_user = resolved(path), to_user
        self._model = {
            "formula": info.formula.text,
            "names": info.names,
            "digest": _digest(run.engine.spec),
        }
        self._started = self._due = time.monotonic()
        self._saved = (0, 0)
        self._warned = self._from_another_release = False

    @contextlib.contextmanager
    def resuming(self, fresh: Run) -> Iterator[Run]:
        """Lock the file, and give the run that it holds, or `fresh` if there is none."""
        with locked(self.path):
            remove_drafts(self.path)
            exists = self.path.exists() and self.path.stat().st_size > 0
            run = self._load(fresh) if exists else fresh
            self._saved = run.iterations, run.count
            yield run

    def retuned(self, run: Run, refusal: ModelError) -> Run:
        """A run that goes on from the draws of one whose chains this sampler cannot take up."""
        if not self._from_another_release:
            raise ModelError(
                f"{refusal} {self.path} is unchanged, and its draws are in model.unfinished. "
                f"{_ELSEWHERE}"
            ) from None
        message = (
            f"{self.path} is from another release of mmmc-rs, whose sampler was tuned differently. "
            f"Each chain keeps its {run.count:,} draws, warms up again and goes on, so the rest "
            "are not bit for bit those of an unbroken run."
        )
        warn(message)
        return run.restarted()

    def consider(self, run: Run) -> None:
        """Save if warm-up has just ended or a save is due."""
        if run.iterations == run.tuning["warmup"] or time.monotonic() >= self._due:
            self.save(run)

    def save(self, run: Run) -> None:
        """Save any progress. A failure is a warning, because the run itself is unharmed."""
        if not run.started or (run.iterations, run.count) == self._saved:
            return
        began = time.monotonic()
        values: dict[str, Any] = {
            "model": self._model,
            "settings": asdict(run.settings),
            "run": run.to_state(),
        }
        values |= {"edition": EDITION, "draws": self._to_user(run)}
        try:
            container.write(self.path, KIND, FORMAT, values)
            self._saved = run.iterations, run.count
        except ModelError as error:
            if not self._warned:
                self._warned = True
                message = f"{error} Sampling goes on, and any earlier checkpoint is whole."
                warn(message)
        now, (least, most) = time.monotonic(), _INTERVAL_SECONDS
        interval = max((now - began) / _SHARE_OF_TIME, least)
        short = now - self._started < _SHORT_RUN_SECONDS
        self._due = now + (min(interval, most) if short else interval)

    def _load(self, fresh: Run) -> Run:
        contents = container.read(self.path, KIND, FORMAT)
        with _understood(self.path):
            saved, edition = contents.values["settings"], contents.values.get("edition")
            self._from_another_release = (contents.release, edition) != (version(), EDITION)
            self._check_model(contents.values["model"], contents.release)
            settings = replace(fresh.settings, memory=saved["memory"])
            if not settings.seed_given:
                settings = replace(settings, seed=saved["seed"])
            for name, value in json.loads(json.dumps(asdict(settings))).items():
                if name not in _FREE_TO_CHANGE and saved.get(name, value) != value:
                    raise ModelError(
                        f"{self.path} is from a run with {name}={saved[name]!r}, not {value!r}. "
                        f"Repeat that call to resume it. {_ELSEWHERE}"
                    )
            fresh.settings = settings
            return fresh.restored(contents.values["run"])

    def _check_model(self, saved: dict[str, Any], release: str) -> None:
        if saved["names"] != self._model["names"]:
            cause = f"another model or other data, with the formula {saved['formula']!r}"
        elif saved["digest"] != self._model["digest"]:
            cause = (
                f"other data, terms, priors or family (its formula is {saved['formula']!r}), or "
                f"mmmc-rs {release} prepared them differently where it began"
            )
        else:
            return
        raise ModelError(
            f"{self.path} cannot be continued bit for bit: it is from {cause}. "
            f"mmmc.checkpoint_draws reads its draws. {_ELSEWHERE}"
        )


def checkpoint_draws(path: FilePath) -> pd.DataFrame:
    """The draws in a checkpoint, laid out like `Posterior.draws`.

    It needs neither the model nor the release that wrote the file, and the run may still be going.

    Args:
        path: The file that was given to `Model.sample` as `checkpoint`.
    """
    values = container.read(path, KIND, FORMAT).values
    with _understood(path):
        return draws_table(values["draws"], values["model"]["names"])


@contextlib.contextmanager
def _understood(path: FilePath) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError):
        raise container.damaged(path) from None


def _digest(spec: Spec) -> str:
    """A hash of every number that the engine is given."""
    digest = hashlib.sha256()

    def visit(value: Any) -> None:
        if isinstance(value, dict):
            value = sorted((key, item) for key, item in value.items() if item is not None)
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype.str}{value.shape}".encode())
            for block in container.blocks(value):
                digest.update(block)
        elif isinstance(value, list | tuple):
            digest.update(f"[{len(value)}]".encode())
            for item in value:
                visit(item)
        else:
            digest.update(f"{value.item() if isinstance(value, np.generic) else value!r};".encode())

    visit(spec)
    return digest.hexdigest()
