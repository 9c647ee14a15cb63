"""One column or call in a formula, as a syntax tree that is interpreted and never executed."""

import ast
import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mmmc_rs.errors import ModelError
from mmmc_rs.formula.grammar import read_tree
from mmmc_rs.formula.tokens import Token
from mmmc_rs.util.wording import suggest

FACTOR_FUNCTIONS = ("C", "factor", "as.factor", "ordered", "as.ordered")
RELABELLINGS = (*FACTOR_FUNCTIONS, "relevel", "droplevels", "as.character")
"""The calls that keep the categories of their first argument."""
CROSSINGS = ("interaction", "paste", "paste0")
CHOICES = ("ifelse", "if_else", "where", "np.where")


@dataclass(frozen=True)
class Expression:
    """Two expressions are equal when their `text`, which is also their name in output, is."""

    text: str
    node: ast.expr = field(compare=False, repr=False)

    @classmethod
    def parse(cls, tokens: list[Token]) -> "Expression":
        """Read tokens as arithmetic, comparisons and calls; anything else is refused."""
        if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
            return cls.of(ast.Name(tokens[0].text.strip("`")))
        return cls.of(read_tree(tokens))

    @classmethod
    def of(cls, node: ast.expr) -> "Expression":
        """Wrap part of a parsed tree."""
        return cls(node.id if isinstance(node, ast.Name) else _unparse(node), node)

    @property
    def column(self) -> str | None:
        """The column's name, if this is a bare column."""
        return self.node.id if isinstance(self.node, ast.Name) else None

    @property
    def function(self) -> str | None:
        """The function's name, if this is a call."""
        node = self.node
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return node.func.id
        return None

    @property
    def categories(self) -> "Expression | None":
        """What is read as categories, if this call gives them: x in C(x), or all of cut(x, 3)."""
        if self.function in RELABELLINGS:
            inner = self.unnamed()[0]
            return inner.categories or inner
        if self.function in (*CHOICES, "I"):
            branches = self.unnamed()[self.function != "I" :]
            return self if any(part.is_text or part.categories for part in branches) else None
        return self if self.function in (*CROSSINGS, "cut") else None

    @property
    def is_text(self) -> bool:
        """Whether this is text in quotes."""
        return isinstance(self.node, ast.Constant) and isinstance(self.node.value, str)

    def unnamed(self) -> list["Expression"]:
        """A call's positional arguments, whatever options it has."""
        assert isinstance(self.node, ast.Call)
        return self.arguments([str(word.arg) for word in self.node.keywords])[0]

    def bound(
        self, positional: Sequence[str], named: Sequence[str] = ()
    ) -> tuple["Expression", dict[str, "Expression"]]:
        """A call's first argument and its options, of which the `positional` need no name."""
        (first, *rest), options = self.arguments([*positional, *named])
        free = [name for name in positional if name not in options]
        if len(rest) > len(free):
            raise ModelError(f"{self.text} has too many arguments.")
        return first, dict(zip(free, rest, strict=False)) | options

    def arguments(
        self, options: Sequence[str] = (), *, count: int | None = None
    ) -> tuple[list["Expression"], dict[str, "Expression"]]:
        """A call's positional arguments, exactly `count` if given, and its named `options`."""
        assert isinstance(self.node, ast.Call)
        named = {str(word.arg): Expression.of(word.value) for word in self.node.keywords}
        if len(named) < len(self.node.keywords):
            raise ModelError(f"{self.text} gives an option twice.")
        for name in named:
            if name not in options:
                raise ModelError(f"{self.text} has no option {name!r}.{suggest(name, options)}")
        if not self.node.args or count not in (None, len(self.node.args)):
            raise ModelError(f"{self.text} needs {count or 'one or more'} unnamed argument(s).")
        return [Expression.of(node) for node in self.node.args], named

    def items(self) -> list["Expression"]:
        """The elements of a list such as [a, b] or c(a, b); anything else is a list of one."""
        if isinstance(self.node, ast.List | ast.Tuple):
            return [Expression.of(node) for node in self.node.elts]
        return self.arguments()[0] if self.function in ("c", "cbind") else [self]

    def literal(self) -> Any:
        """The number, text, truth value or list that is written here."""
        if isinstance(self.node, ast.List | ast.Tuple) or self.function == "c":
            return [item.literal() for item in self.items()]
        try:
            return ast.literal_eval(self.node)
        except (ValueError, TypeError):
            raise ModelError(
                f"Expected a number or quoted text in the formula, not {self.text}."
            ) from None

    def columns(self) -> list[str]:
        """The columns read row by row. Those inside mmc() belong to members instead."""
        return list(dict.fromkeys(n.id for n in _walk(self.node) if isinstance(n, ast.Name)))

    def member_covariates(self) -> list["Expression"]:
        """Every mmc() call inside."""
        calls = (Expression.of(node) for node in _walk(self.node) if isinstance(node, ast.Call))
        return [call for call in calls if call.function == "mmc"]


def backticked(name: str) -> str:
    """A column as a formula spells it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes that stand for values: not function names, contrasts or the inside of mmc()."""
    yield node
    children: list[ast.AST] = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children = [] if node.func.id == "mmc" else children[1:]
        if node.func.id in FACTOR_FUNCTIONS:
            children = children[:1]
    elif isinstance(node, ast.keyword) and node.arg == "FUN":
        children = []
    for child in children:
        yield from _walk(child)


def _unparse(node: ast.expr) -> str:
    """Spell a tree, with backticks around the names that need them."""
    return ast.unparse(_Speller().visit(copy.deepcopy(node)))


class _Speller(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(backticked(node.id))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_constant = getattr(node.func, "id", "") in ("pi", "Inf") and not node.args
        return node.func if is_constant else self.generic_visit(node)
