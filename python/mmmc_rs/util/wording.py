"""Phrases and layouts that messages and summaries share."""

import difflib
from collections.abc import Iterable, Sequence


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest choice or else lists them."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    if near:
        return f" Did you mean {folded[near[0]]!r}?"
    return f" The choices are {quoted(list(folded.values()), 12)}." if folded else ""


def first_few(items: Sequence[object], limit: int = 5) -> str:
    """The first items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def quoted(items: Sequence[object], limit: int = 5) -> str:
    """Like `first_few`, with each item in quotes."""
    return first_few([*(repr(str(item)) for item in items[:limit]), *items[limit:]], limit)


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def section(title: str, lines: Iterable[str]) -> list[str]:
    """Indented lines under a title, or nothing if there are none."""
    body = [f"  {line}" for line in lines]
    return ["", title, *body] if body else []


def aligned(entries: dict[str, str]) -> list[str]:
    """A line for each name, with the texts in one column."""
    width = max(map(len, entries), default=0)
    return [f"{name:<{width}}  {text}" for name, text in entries.items()]
