"""Spells out the words whose meaning depends on the data's columns, so a formula stands alone."""

import functools
import unicodedata
from collections.abc import Callable

from mmmc_rs.errors import ModelError
from mmmc_rs.formula.expression import backticked
from mmmc_rs.formula.tokens import Token, split, tokenize

_VALUES = {
    "T": "TRUE",
    "F": "FALSE",
    "pi": "pi()",
    "np.pi": "pi()",
    "Inf": "Inf()",
    "np.inf": "Inf()",
}


def spelt_out(text: str, header: Callable[[], list[str]]) -> str:
    """`text` without `.`, R's constants or brms's `Intercept`. A column of such a name comes first.

    The `header` is asked for only if there is such a word.
    """
    tokens, columns = tokenize(text), functools.cache(header)
    words = ["", "", *(token.text for token in tokens), ""]
    tilde = words.index("~") - 2 if "~" in words else 0
    in_call, changes = [False], []
    for at, token in enumerate(tokens):
        option, before, word, after = words[at : at + 4]
        del in_call[token.depth + 1 :]
        new = None
        if word in ("(", "[", "{"):
            in_call.append(in_call[-1] or word != "(" or (at > 0 and _is_name(tokens[at - 1])))
        elif in_call[-1] or (before in ("*", "/") and at < tilde):
            is_setting = before == "=" and (option == "name" or word in ("T", "F"))
            new = None if is_setting or after in ("(", "=") else _VALUES.get(word)
        elif word == "." and 0 < tilde < at:
            new = _others(split(tokens, "~")[0], columns())
        elif (option, before, word) == ("0", "+", "Intercept") and after in ("+", ""):
            new = "1"
        if new and word not in columns():
            changes.append((token, new))
    for token, new in reversed(changes):
        text = unicodedata.normalize("NFC", text)
        text = text[: token.start] + new + text[token.start + len(token.text) :]
    return text


def _is_name(token: Token) -> bool:
    return token.kind in ("name", "quoted")


def _others(left: list[Token], columns: list[str]) -> str:
    used = {token.text.strip("`") for token in left if _is_name(token)}
    if not (others := [backticked(name) for name in columns if name and name not in used]):
        raise ModelError("'.' stands for the columns besides the response, and there are none.")
    return f"({' + '.join(others)})"
