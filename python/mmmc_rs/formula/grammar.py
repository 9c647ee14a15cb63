"""Reads arithmetic, comparisons and calls into a syntax tree, with R's precedence of operators."""

import ast
from collections.abc import Callable
from typing import Any, TypeVar

from mmmc_rs.errors import ModelError
from mmmc_rs.formula.tokens import Token, spell

MAX_OPERATIONS_DEEP = 100

_Item = TypeVar("_Item")
_CONSTANTS = {"True": True, "TRUE": True, "False": False, "FALSE": False, "None": None}
_NAMING_OPTIONS = ("name", "weights", "neighbours")
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 9, 10
_PREFIX: dict[str, tuple[int, Any]] = {
    **dict.fromkeys(("!", "not"), (_NOT, ast.Not)),
    "-": (_SIGN, ast.USub),
    "+": (_SIGN, ast.UAdd),
    "~": (_SIGN, ast.Invert),
}
_LOOSEST_FIRST: list[dict[str, Any]] = [
    {"|": ast.Or, "||": ast.Or, "or": ast.Or},
    {"&": ast.And, "&&": ast.And, "and": ast.And},
    {},
    {"==": ast.Eq, "!=": ast.NotEq, "in": ast.In}
    | {"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE},
    {"+": ast.Add, "-": ast.Sub},
    {"*": ast.Mult, "/": ast.Div, "%": ast.Mod, "//": ast.FloorDiv},
    {"%%": ast.Mod, "%/%": ast.FloorDiv, "%in%": ast.In},
    {":": ast.Slice},
    {},
    {"^": ast.Pow, "**": ast.Pow},
]
_INFIX = {
    text: (power, kind)
    for power, level in enumerate(_LOOSEST_FIRST, 1)
    for text, kind in level.items()
}


def read_tree(tokens: list[Token]) -> ast.expr:
    """The tree of all the tokens. Anything but columns, values, operators and calls is refused."""
    reader = _Reader(tokens)
    tree = reader.expression(0, 0)
    reader.expect("")
    level: list[ast.AST] = [tree]
    for _ in range(MAX_OPERATIONS_DEEP + 1):
        if not (level := [child for node in level for child in ast.iter_child_nodes(node)]):
            return tree
    raise _too_deep()


def _too_deep() -> ModelError:
    return ModelError(f"An expression chains over {MAX_OPERATIONS_DEEP} operations.")


class _Reader:
    """Precedence climbing."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0

    def expression(self, floor: int, depth: int) -> ast.expr:
        """An operand, and the operations after it that bind more tightly than `floor`."""
        if depth > MAX_OPERATIONS_DEEP:
            raise _too_deep()
        left, before = self._operand(depth + 1), 0
        while self._peek() in _INFIX and _INFIX[self._peek()][0] > floor:
            power, kind = _INFIX[self._peek()]
            if power == before == _COMPARISON:
                raise ModelError(f"In {spell(self.tokens)}, join the comparisons with &.")
            self.position += 1
            right = self.expression(power - (power == _POWER), depth + 1)
            if power == before and isinstance(left, ast.BoolOp):
                left.values.append(right)
            else:
                left = _joined(left, kind(), right)
            before = power
        return left

    def expect(self, text: str) -> None:
        """Pass over `text`, where "" is the end."""
        if self._peek() != text:
            raise self._unreadable()
        self.position += 1

    def _operand(self, depth: int) -> ast.expr:
        if not (text := self._peek()):
            raise self._unreadable()
        kind = self.tokens[self.position].kind
        self.position += 1
        following = self._peek()
        is_column = text == "not" and (following in _INFIX or following in ("", ",", ")", "]"))
        if text in _PREFIX and not is_column:
            power, operator = _PREFIX[text]
            return ast.UnaryOp(operator(), self.expression(power, depth))
        if text in ("(", "["):
            items = self._until(")" if text == "(" else "]", lambda: self.expression(0, depth))
            if text == "[":
                return ast.List(items)
            return items[0] if len(items) == 1 and self._peek(-2) != "," else ast.Tuple(items)
        if kind == "string":
            return ast.Constant(text[1:-1])
        if kind == "number":
            digits = text.removesuffix("L")
            return ast.Constant(
                int(digits) if digits.isdigit() and len(text) < 400 else float(digits)
            )
        if kind == "symbol":
            raise self._unreadable()
        if text in _CONSTANTS:
            return ast.Constant(_CONSTANTS[text])
        if following != "(":
            return ast.Name(text.strip("`"))
        self.position += 1
        given = self._until(")", lambda: self._argument(depth))
        named = [part for part in given if isinstance(part, ast.keyword)]
        unnamed = [part for part in given if not isinstance(part, ast.keyword)]
        return ast.Call(ast.Name(text.strip("`")), unnamed, named)

    def _argument(self, depth: int) -> ast.expr | ast.keyword:
        if self._peek(1) != "=" or self.tokens[self.position].kind not in ("name", "quoted"):
            return self.expression(0, depth)
        option = self._peek().strip("`")
        self.position += 2
        short = self._peek() if self._peek(1) in (",", ")") else ""
        value = self.expression(0, depth)
        if short in ("T", "F") and option not in _NAMING_OPTIONS:
            value = ast.Constant(short == "T")
        return ast.keyword(option, value)

    def _until(self, closer: str, read: Callable[[], _Item]) -> list[_Item]:
        items = []
        while self._peek() != closer:
            items.append(read())
            if self._peek() != closer:
                self.expect(",")
        self.position += 1
        return items

    def _peek(self, ahead: int = 0) -> str:
        position = self.position + ahead
        return self.tokens[position].text if position < len(self.tokens) else ""

    def _unreadable(self) -> ModelError:
        hint = " To compare, write ==." if self._peek() == "=" else ""
        return ModelError(
            f"Cannot read {spell(self.tokens)!r}: a formula holds only columns, arithmetic, "
            f"comparisons and known transforms.{hint}"
        )


def _joined(left: ast.expr, operator: ast.AST, right: ast.expr) -> ast.expr:
    match operator:
        case ast.boolop():
            return ast.BoolOp(operator, [left, right])
        case ast.cmpop():
            return ast.Compare(left, [operator], [right])
        case ast.operator():
            return ast.BinOp(left, operator, right)
    crosses = isinstance(left, ast.Name | ast.Call) and isinstance(right, ast.Name | ast.Call)
    return ast.Call(ast.Name("interaction" if crosses else "seq"), [left, right], [])
