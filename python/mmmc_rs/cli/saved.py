"""The commands that start from a saved fit: summary, predict and report."""

import argparse
import sys
from typing import Any

import pandas as pd

from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.api.saved import load
from mmmc_rs.cli import exports, output, tables
from mmmc_rs.cli.flags import add_command, given
from mmmc_rs.cli.targets import check_targets
from mmmc_rs.data.sources import load_table
from mmmc_rs.data.spellings import as_written
from mmmc_rs.errors import warn
from mmmc_rs.report.document import check_page_name

_SUMMARY = """\
  mmmc summary fit.mmmc --level 0.9
  mmmc summary fit.mmmc --effects school --format csv > schools.csv"""
_PREDICT = """\
  mmmc predict fit.mmmc new.csv --id pupil --output predictions.csv
  mmmc predict fit.mmmc new.csv --kind observation --new-units error"""
_REPORT = '  mmmc report fit.mmmc report.html --title "Exam scores"'


def add_commands(commands: Any) -> None:
    """Add the three commands."""
    summary = add_command(commands, "summary", _summary, "print a saved fit", _SUMMARY)
    predict = add_command(commands, "predict", _predict, "predict from a saved fit", _PREDICT)
    report = add_command(commands, "report", _report, "write a saved fit as HTML", _REPORT)
    for command in (summary, predict, report):
        command.add_argument("fit", metavar="FIT", help="a file from mmmc fit --output")
    output.add_to(summary)

    predict.usage = "%(prog)s FIT DATA [options]"
    predict.add_argument("data", metavar="DATA", help="the rows to predict")
    predict.add_argument("--kind", choices=("mean", "linear", "observation"), help="default mean")
    predict.add_argument("--new-units", choices=("draw", "zero", "error"), help="default draw")
    predict.add_argument(
        "--given-observed",
        action="store_const",
        const=True,
        help="borrow from correlated responses",
    )
    terms = predict.add_mutually_exclusive_group()
    terms.add_argument("--effects", nargs="+", metavar="TERM", help="include only these terms")
    terms.add_argument(
        "--no-effects", dest="effects", action="store_const", const=False, help="include none"
    )
    predict.add_argument("--seed", type=int, metavar="N", help="for new units and observations")
    predict.add_argument("--id", nargs="+", metavar="COLUMN", help="copy these, not row numbers")
    output.add_level(predict)
    predict.add_argument("--format", choices=output.FORMATS, help="default table")
    predict.add_argument(
        "--output", metavar="FILE", help="write a .csv, .tsv, .json, .parquet or .xlsx file"
    )
    tables.add_to(predict)

    report.add_argument("page", metavar="PAGE", help="the HTML file to write")
    report.add_argument("--title", help="the page's heading")
    output.add_level(report)


def _loaded(options: argparse.Namespace) -> Posterior | Estimate:
    """The saved fit, with its warnings repeated."""
    fit = load(options.fit)
    for message in fit.warnings:
        warn(message)
    return fit


def _summary(options: argparse.Namespace) -> None:
    output.show(_loaded(options), options)


def _report(options: argparse.Namespace) -> None:
    check_page_name(options.page)
    check_targets({"report": options.page}, [options.fit])
    _loaded(options).report(options.page, title=options.title, **output.level(options))


def _predict(options: argparse.Namespace) -> None:
    path = options.output
    check_targets(given(options, ["output"]), [options.fit, *tables.paths(options)])
    layout = options.format or "table" if path is None else exports.layout_of(path, options.format)
    fit, data = _loaded(options), tables.data_file(options)
    copied: Any = load_table(data, options.id).columns if options.id else {}
    copied |= {name: as_written(data, name) for name in copied if copied[name].dtype.kind in "fbM"}
    arguments = given(options, ["kind", "new_units", "given_observed", "effects", "seed", "level"])
    table = fit.predict(data, memberships=tables.memberships(options), **arguments)
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = pd.Index([f"{summary}[{label}]" for summary, label in table.columns])
    labels = pd.DataFrame(copied or {"row": range(1, len(table) + 1)})
    table = pd.concat([part.reset_index(drop=True) for part in (labels, table)], axis=1)
    if path is None:
        output.write(table, layout, sys.stdout)
    else:
        exports.export(table, path, layout)
