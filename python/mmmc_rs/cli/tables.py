"""The flags that override the file reader's guesses, and those that add membership tables."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from mmmc_rs.cli.flags import Readers, flag, given, listed, number_or_text, settings, truth
from mmmc_rs.data.files import read_table
from mmmc_rs.data.files.options import DataFile
from mmmc_rs.data.membership import Membership
from mmmc_rs.errors import ModelError


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _sheet(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


_SINGLE: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "file_format": (str, "NAME", "csv, parquet, excel, stata, spss, sas or r"),
    "encoding": (str, "NAME", "such as cp1250"),
    "sep": (_separator, "CHAR", "the character between cells, or tab"),
    "decimal": (str, "CHAR", "a point or a comma"),
    "thousands": (str, "CHAR", "the mark that groups digits"),
    "header": (int, "LINE", "the line of the column names, from 1; 0 if there is none"),
    "footer": (int, "ROWS", "how many rows to leave out at the end"),
    "date_format": (str, "FORMAT", "such as %%d/%%m/%%Y"),
    "sheet": (_sheet, "SHEET", "a sheet or R data frame, by name or position from 1"),
}
_SEVERAL: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "names": (str, "NAME", "names for all the columns"),
    "skip": (int, "LINE", "lines to leave out"),
    "text": (str, "COLUMN", "columns to keep as written"),
    "numbers": (str, "COLUMN", "columns that must be numbers"),
    "lists": (str, "COLUMN", "columns that list members or weights"),
}
_FILE_KEYS: Readers = {
    **{name: reader for name, (reader, _, _) in _SINGLE.items()},
    **dict.fromkeys(("names", "text", "numbers"), listed),
    **dict.fromkeys(("fill", "labels"), truth),
    "skip": lambda text: [int(line) for line in listed(text)],
    "missing": lambda text: _codes(listed(text)),
}
_SHARED_KEYS: Readers = {"row": str, "unit": str, "on": str, "scale": truth}
_MEMBERSHIPS: dict[str, tuple[Readers, str]] = {
    "membership": ({**_SHARED_KEYS, "weight": str}, "a line for each member of each row"),
    "spells": (
        {**_SHARED_KEYS, "start": str, "end": str, "inclusive": truth}
        | dict.fromkeys(("from", "to"), number_or_text),
        "a line for each spell",
    ),
}


def add_to(command: argparse.ArgumentParser) -> None:
    """Add both groups of flags."""
    group = command.add_argument_group("memberships from a second table, for a term (1 | TERM)")
    for name, (readers, lines) in _MEMBERSHIPS.items():
        group.add_argument(
            f"--{name}",
            nargs="+",
            action="append",
            metavar=("TERM FILE", "KEY=VALUE"),
            help=f"FILE has {lines}; the keys are {', '.join(readers)} and the file options",
        )
    group = command.add_argument_group("file options, which override guesses about DATA")
    for flags, more in ((_SINGLE, {}), (_SEVERAL, {"nargs": "+", "action": "extend"})):
        for name, (reader, metavar, text) in flags.items():
            extra: dict[str, Any] = {"type": reader, "metavar": metavar, "help": text, **more}
            group.add_argument(flag(name), **extra)
    group.add_argument("--fill", action="store_const", const=True, help="complete short rows")
    group.add_argument(
        "--labels", action=argparse.BooleanOptionalAction, help="use Stata or SPSS value labels"
    )
    codes = group.add_mutually_exclusive_group()
    codes.add_argument(
        "--missing", nargs="+", action="extend", metavar="CODE", help="more codes for missing"
    )
    codes.add_argument(
        "--missing-in",
        nargs="+",
        action="append",
        metavar=("COLUMN CODE", "CODE"),
        help="such codes for one column",
    )


def data_file(options: argparse.Namespace) -> Any:
    """DATA, to be read under the file options."""
    chosen = given(options, _FILE_KEYS)
    if options.missing:
        chosen["missing"] = _codes(options.missing)
    for column, *codes in options.missing_in or ():
        if not codes:
            raise ModelError(f"--missing-in takes a column and its codes, as in {column} -99.")
        chosen.setdefault("missing", {}).setdefault(column, []).extend(_codes(codes))
    return _file(options.data, chosen)


def memberships(options: argparse.Namespace) -> dict[str, Membership] | None:
    """The memberships that the flags give, by term."""
    found = {}
    for name, (readers, _) in _MEMBERSHIPS.items():
        for words in vars(options)[name] or ():
            if len(words) < 2:
                raise ModelError(f"--{name} takes a term and a file, as in nurse shifts.csv.")
            term, path, *rest = words
            if term in found:
                raise ModelError(f"The membership of {term} is given twice.")
            keys = settings(name, rest, {**readers, **_FILE_KEYS})
            table = _file(path, {key: keys.pop(key) for key in _FILE_KEYS if key in keys})
            if name == "spells":
                window = keys.pop("from", None), keys.pop("to", None)
                found[term] = Membership.from_spells(table, window=window, **keys)
            else:
                found[term] = Membership.from_long(table, **keys)
    return found or None


def paths(options: argparse.Namespace) -> list[str]:
    """The tables that the flags name."""
    lists = [words for name in _MEMBERSHIPS for words in vars(options).get(name) or ()]
    return [*given(options, ["data"]).values(), *(path for words in lists for path in words[1:2])]


def _codes(words: list[str]) -> list[Any]:
    """Text files match a code by its spelling, and typed files by its value."""
    return list(dict.fromkeys([*words, *map(number_or_text, words)]))


def _file(path: str, chosen: dict[str, Any]) -> Any:
    chosen = {name.removeprefix("file_"): value for name, value in chosen.items()}
    if chosen and os.path.isdir(path):
        return read_table(path, **chosen)  # reading by partitions takes no options
    return DataFile(path, chosen) if chosen or not os.path.isdir(path) else path
