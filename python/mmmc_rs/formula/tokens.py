"""Cuts a formula into tokens, and enforces the limits on its length and depth."""

import re
import unicodedata
from typing import NamedTuple

from mmmc_rs.errors import ModelError

MAX_LENGTH = 50_000
MAX_DEPTH = 30

_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]+`)
      | (?P<string>"[^"\\\n]*"|'[^'\\\n]*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
      | (?P<package>[A-Za-z][\w.]*::)
      | (?P<name>(?:[^\W\d]|[^\x00-\x7f\s])(?:[\w.]|[^\x00-\x7f\s])*)
      | (?P<symbol>%%|%/%|&&|\*\*|\|\||%in%|[<>=!]=|//|[-+*/:^|~()\[\]{},=<>&!%]|\.(?![\w.]))
      | (?P<other>[\w.]+|\S)""",
    re.VERBOSE,
)
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """`kind` is quoted, string, number, name or symbol; `depth` counts the brackets outside it."""

    kind: str
    text: str
    depth: int
    start: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, whose brackets must balance."""
    if not isinstance(text, str):
        raise ModelError(
            f"A formula is text, such as 'y ~ x + (1 | g)'; this is a {type(text).__name__}."
        )
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    tokens = []
    awaited: list[str] = []
    for match in _TOKEN.finditer(unicodedata.normalize("NFC", text)):
        kind, word = str(match.lastgroup), match.group()
        if kind == "package":
            continue
        if word == "$":
            raise ModelError("A formula names the data's columns directly: write x, not data$x.")
        if kind == "other" or (kind == "name" and re.search(r"(^|\.)__\w+__", word)):
            raise ModelError(
                f"{word!r} is not allowed in a formula. Close every quote, and put an unusual "
                "column name between backticks."
            )
        if word in _CLOSER.values() and (not awaited or awaited.pop() != word):
            raise ModelError(f"The formula has a {word!r} that matches no opening bracket.")
        tokens.append(Token(kind, word, len(awaited), match.start()))
        if word in _CLOSER:
            awaited.append(_CLOSER[word])
            if len(awaited) > MAX_DEPTH:
                raise ModelError(f"The formula nests brackets more than {MAX_DEPTH} deep.")
    if awaited:
        raise ModelError(f"The formula lacks a closing {awaited[-1]!r}.")
    return tokens


def split(tokens: list[Token], *symbols: str) -> list[list[Token]]:
    """The runs of tokens between `symbols`, ignoring any inside further brackets."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text in symbols and token.depth == tokens[0].depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def spell(tokens: list[Token]) -> str:
    """Tokens as text, for messages."""
    return re.sub(r"(?<=[(\[]) | (?=[,)\]])|(?<=\w) (?=\()", "", " ".join(t.text for t in tokens))
