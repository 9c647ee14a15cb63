"""The flags that say how to fit, and the calls that they lead to."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.model import Model
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.cli.flags import flag, given
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.classic import Classic
from mmmc_rs.fit.mcmc.settings import SAMPLERS
from mmmc_rs.fit.ml.settings import SOLVERS
from mmmc_rs.util.arguments import whole_number

_MOST_PROCESSES = 61 if sys.platform == "win32" else 4096

_Flags = dict[str, dict[str, Any]]


def _count(text: str) -> dict[str, Any]:
    return {"type": int, "metavar": "N", "help": text}


_SWITCH = {"action": "store_const", "const": True}
_EITHER: _Flags = {
    "seed": _count("fixes the result"),
    "threads": _count("for sampling; by default, all usable cores"),
    "progress": {"action": argparse.BooleanOptionalAction, "help": "by default, in a terminal"},
}
_SAMPLING: _Flags = {
    "draws": _count("draws stored for each chain (default 1000)"),
    "warmup": _count("warm-up iterations for each chain"),
    "chains": _count("number of chains (default 4)"),
    "thin": _count("store one draw in this many"),
    "until_ess": {"type": float, "metavar": "ESS", "help": "go on until every ESS reaches this"},
    "max_draws": _count("the most draws for each chain under --until-ess"),
    "keep": {"metavar": "SIZE", "help": "memory for draws of unit effects: 500MB, all or 0"},
    "checkpoint": {"metavar": "FILE", "help": "save progress; the same command resumes from it"},
    "sampler": {"choices": SAMPLERS},
}
_EXECUTORS: _Flags = {
    "processes": _count("run the chains in this many processes"),
    "scheduler": {"metavar": "ADDRESS", "help": "run the chains on this Dask cluster"},
}
_CLASSIC: _Flags = {
    "centring": {"nargs": "?", "const": True, "metavar": "TERM", "help": "centre a term"},
    "orthogonal": _SWITCH | {"help": "orthogonal predictors"},
    "expansion": _SWITCH | {"help": "parameter expansion"},
}
_LIKELIHOOD: _Flags = {
    "profile": _SWITCH | {"help": "profile-likelihood intervals for the variances"},
    "quadrature": _count("points of adaptive quadrature (default 1, the Laplace approximation)"),
    "iterations": _count("the most steps that the search may take (default 200)"),
    "solver": {"choices": SOLVERS},
    "probes": _count("the iterative solver's random vectors (default 16)"),
}


def add_to(command: argparse.ArgumentParser) -> None:
    """Add every option of `Model.sample` and `Model.maximize`."""
    method: _Flags = {"method": {"choices": ("mcmc", "ml", "reml"), "default": "mcmc"}}
    for title, flags in {
        "the fit": method | _EITHER,
        "options of --method mcmc": _SAMPLING | _EXECUTORS,
        "switches of --sampler classic": _CLASSIC,
        "options of --method ml and reml": _LIKELIHOOD,
    }.items():
        group = command.add_argument_group(title)
        for name, arguments in flags.items():
            group.add_argument(flag(name), **arguments)


def check(options: argparse.Namespace) -> None:
    """Refuse a flag that would have no effect, before any data are read."""
    sampling = options.method == "mcmc"
    for name in given(options, _LIKELIHOOD if sampling else _SAMPLING | _EXECUTORS):
        wanted = "ml or reml" if sampling else "mcmc"
        raise ModelError(f"{flag(name)} applies only to --method {wanted}.")
    if given(options, _CLASSIC) and options.sampler != "classic":
        raise ModelError("--centring, --orthogonal and --expansion need --sampler classic.")
    if len(given(options, _EXECUTORS)) > 1:
        raise ModelError("Give only one of --processes and --scheduler.")


def fit(model: Model, options: argparse.Namespace) -> Posterior | Estimate:
    """Sample or maximise."""
    if options.method != "mcmc":
        arguments = given(options, ["seed", *_LIKELIHOOD])
        if options.profile:
            arguments["profile"] = options.level or True
        return model.maximize(reml=options.method == "reml", **arguments)
    arguments = given(options, _EITHER | _SAMPLING)
    if options.sampler == "classic":
        arguments["sampler"] = Classic(**given(options, _CLASSIC))
    if not given(options, ["output", "report", "checkpoint", "effects"]):
        arguments.setdefault("keep", 0)  # nothing will read the draws of the unit effects
    with _executor(options) as executor:
        return model.sample(executor=executor, **arguments)


@contextlib.contextmanager
def _executor(options: argparse.Namespace) -> Iterator[Any]:
    if options.processes is not None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        count = whole_number("--processes", options.processes, 1, _MOST_PROCESSES)
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
            yield pool
    elif options.scheduler is not None:
        with _client(options.scheduler) as client:
            yield client
    else:
        yield None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('--scheduler needs Dask: pip install "mmmc-rs[dask]".') from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
