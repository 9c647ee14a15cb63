"""What the command's groups of flags share."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import suggest

Readers = Mapping[str, Callable[[str], Any]]
"""For each key, the function that turns its text into a value."""

Formatter = argparse.RawDescriptionHelpFormatter

_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


def add_command(
    commands: Any,
    name: str,
    run: Callable[[argparse.Namespace], int | None],
    summary: str,
    examples: str,
) -> argparse.ArgumentParser:
    """A subcommand. Flags cannot be abbreviated, so that a new one never breaks a script."""
    command = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:\n{examples}",
        formatter_class=Formatter,
        allow_abbrev=False,
    )
    command.set_defaults(run=run)
    return command


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that the user gave."""
    return {name: value for name in names if (value := vars(options).get(name)) is not None}


def flag(name: str) -> str:
    """An option as it is typed."""
    return f"--{name.replace('_', '-')}"


def settings(name: str, words: Iterable[str], readers: Readers) -> dict[str, Any]:
    """The KEY=VALUE words that follow a flag."""
    found = {}
    for word in words:
        key, _, value = word.partition("=")
        if key not in readers or not value:
            raise ModelError(f"--{name} ends with KEY=VALUE, not {word!r}.{suggest(key, readers)}")
        if key in found:
            raise ModelError(f"--{name} has the key {key} twice.")
        try:
            found[key] = readers[key](value)
        except ValueError:
            raise ModelError(f"In --{name}, {key} cannot be {value!r}.") from None
    return found


def truth(text: str) -> bool:
    """true, false, yes or no."""
    if text.casefold() not in _TRUTH:
        raise ValueError(text)
    return _TRUTH[text.casefold()]


def listed(text: str) -> list[str]:
    """Names between commas."""
    return [name.strip() for name in text.split(",")]


def number_or_text(text: str) -> int | float | str:
    """A number, if the text spells one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text
