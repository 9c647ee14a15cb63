"""The commands that start from data: fit, describe and example."""

import argparse
import contextlib
import sys
from typing import Any

from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.model import Model
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.cli import models, output, runs
from mmmc_rs.cli.exports import check_fit_name
from mmmc_rs.cli.flags import add_command, given
from mmmc_rs.cli.targets import check_targets
from mmmc_rs.data import example
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.effects import locate
from mmmc_rs.fit.mcmc.convergence import convergence_warnings
from mmmc_rs.report.document import check_page_name

NOT_CONVERGED = 3

_FIT = """\
  mmmc fit pupils.csv "score ~ age + (1 | school) + (1 | area)" --seed 1
  mmmc fit pupils.csv "score ~ age + (1 | school)" --method reml --format csv > table.csv
  mmmc fit pupils.csv "passed ~ age + (1 | school)" --family binomial \\
      --prior age "Normal(0, 1)" --checkpoint run.checkpoint --output fit.mmmc
  mmmc fit patients.csv "outcome ~ age + (1 | nurse)" --missing -99 \\
      --membership nurse shifts.csv row=patient unit=nurse weight=hours

The exit status is 1 for bad input, and 3 if the fit did not converge."""
_DESCRIBE = '  mmmc describe pupils.csv "score ~ age + (1 | school) + (1 | area)"'
_EXAMPLE = "  mmmc example\n  mmmc example --method reml --report example.html"


def add_commands(commands: Any) -> None:
    """Add the three commands."""
    fit = add_command(commands, "fit", _fit, "fit a model to a file", _FIT)
    fit.usage = "%(prog)s DATA FORMULA [options]"
    models.add_to(fit)
    summary = "print how a model was understood, without fitting it"
    describe = add_command(commands, "describe", _describe, summary, _DESCRIBE)
    describe.usage = fit.usage
    models.add_to(describe)
    demo = add_command(commands, "example", _example, "fit a small simulated data set", _EXAMPLE)
    demo.usage = "%(prog)s [options]"
    models.add_priors(demo)
    for command in (fit, demo):
        runs.add_to(command)
        group = command.add_argument_group("results")
        output.add_to(group)
        group.add_argument("--output", metavar="FILE", help="save the fit, such as to fit.mmmc")
        group.add_argument("--save-rows", action="store_true", help="put the rows in that file too")
        group.add_argument("--report", metavar="FILE", help="write an HTML report")
    demo.set_defaults(seed=1)


def _describe(options: argparse.Namespace) -> None:
    print(models.model(options))


def _fit(options: argparse.Namespace) -> int:
    _check(options)
    return _run(models.model(options), options)


def _example(options: argparse.Namespace) -> int:
    _check(options)
    model = Model(example.FORMULA, example.example_data(), priors=models.read_priors(options))
    if options.format == "table":
        print(f"Simulated patients\n\n{model}\n")
    return _run(model, options)


def _check(options: argparse.Namespace) -> None:
    """Whatever can be refused before a long run is refused now."""
    output.level(options)
    runs.check(options)
    targets = given(options, ["output", "report", "checkpoint"])
    check_targets(targets, models.paths(options))
    if options.report is not None:
        check_page_name(options.report)
    if options.save_rows and options.output is None:
        raise ModelError("--save-rows needs --output.")
    if options.output is not None:
        check_fit_name(options.output)


def _run(model: Model, options: argparse.Namespace) -> int:
    if options.effects is not None:
        locate(model._problem.info, options.effects)
    if options.save_rows and model._problem.outline:
        raise ModelError("--save-rows needs the rows in memory, and a folder's are not kept.")
    try:
        fit = runs.fit(model, options)
    except (KeyboardInterrupt, SystemExit, ModelError):
        _save_unfinished(model, options)
        raise
    # Each result is attempted even if another fails. They run from the last to the first.
    with contextlib.ExitStack() as results:
        if options.report is not None:
            results.callback(fit.report, options.report, **output.level(options))
        results.callback(output.show, fit, options)
        if options.output is not None:
            results.callback(fit.save, options.output, rows=options.save_rows)
    return 0 if _converged(fit) else NOT_CONVERGED


def _save_unfinished(model: Model, options: argparse.Namespace) -> None:
    if options.output is not None and (posterior := model.unfinished) is not None:
        path = f"{options.output}.unfinished"
        posterior.save(path, rows=options.save_rows)
        print(f"The draws so far are in {path}.", file=sys.stderr)


def _converged(fit: Posterior | Estimate) -> bool:
    if isinstance(fit, Estimate):
        return fit.converged
    return not convergence_warnings(fit._info, fit._samples)
