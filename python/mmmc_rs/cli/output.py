"""Prints results as a table, CSV or JSON."""

import argparse
import json
import sys
from typing import Any, TextIO

import numpy as np
import pandas as pd

from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.data.files import write_csv
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.summary import printed, usual_level
from mmmc_rs.util.intervals import tails

FORMATS = ("table", "csv", "json")


def add_level(group: argparse._ActionsContainer) -> None:
    """Add --level."""
    group.add_argument("--level", type=float, help="of the intervals (default 0.95)")


def add_to(group: argparse._ActionsContainer) -> None:
    """Add the flags that choose what is printed."""
    add_level(group)
    group.add_argument("--format", choices=FORMATS, default="table")
    group.add_argument("--effects", metavar="TERM", help="print its units, not the parameters")


def level(options: argparse.Namespace) -> dict[str, Any]:
    """The checked `level=` argument, if the user gave one."""
    if options.level is None:
        return {}
    tails(options.level)
    return {"level": options.level}


def show(fit: Posterior | Estimate, options: argparse.Namespace) -> None:
    """Print the summary or a term's effects. Beside CSV or JSON, the prose goes to stderr."""
    chosen = level(options)
    report = printed(fit._fit, chosen.get("level", usual_level(fit._fit)))
    if options.format == "table" and options.effects is None:
        print(report)
        return
    heading, _, *notes = report.split("\n\n")
    print(heading, *notes, sep="\n", file=sys.stderr)
    term = options.effects
    table = fit.summary(**chosen) if term is None else fit.effects(term, **chosen)
    write(table.reset_index(allow_duplicates=True), options.format, sys.stdout)


def write(table: pd.DataFrame, layout: str, file: TextIO) -> None:
    """Write a table's columns. JSON has null for whatever is missing or infinite."""
    if layout == "table":
        print(table.to_string(index=False), file=file)
    elif layout == "csv":
        write_csv(table, file)
    else:
        require_distinct(table, "JSON")
        finite = table.notna() & ~table.isin([np.inf, -np.inf])
        rows = table.astype(object).where(finite, None).to_dict("records")
        print(json.dumps(rows, indent=2, default=str), file=file)


def require_distinct(table: pd.DataFrame, layout: str) -> None:
    """Refuse a repeated column name, for a format that finds columns by their names."""
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise ModelError(f"{layout} cannot hold two columns called {name!r}. CSV can.")
