"""Expands the right side of a formula into fixed terms, offsets and random terms.

The operators, their precedence and the order of terms are formulaic's. They are expanded here
so that random terms can sit among them and so that the expansion can be bounded as it grows.
"""

import ast
from collections.abc import Iterable
from dataclasses import dataclass

from mmmc_rs.errors import ModelError
from mmmc_rs.formula.expression import Expression
from mmmc_rs.formula.grammar import read_tree
from mmmc_rs.formula.tokens import Token, spell, split, tokenize

MAX_TERMS = 2_000
MAX_INTERACTION = 10

Term = tuple[Expression, ...]
"""A product of factors. The empty product is the intercept."""


@dataclass(frozen=True)
class RandomTerm:
    """`(effects | grouping)`, where several expressions in `grouping` form cells.

    `shared` is the ID in `(effects | ID | grouping)`.
    """

    effects: tuple[Term, ...]
    grouping: Term
    correlated: bool
    shared: str | None = None


@dataclass(frozen=True)
class RightSide:
    """Everything after the tilde. `idle` holds what was subtracted without being there."""

    fixed: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    random: tuple[RandomTerm, ...]
    idle: tuple[Term, ...]

    def subtracted_offsets(self) -> list[Expression]:
        """What is inside each offset() that stands after a minus sign."""
        calls = [term[0] for term in self.idle if len(term) == 1 and term[0].function == "offset"]
        return [call.arguments(count=1)[0][0] for call in calls]


def parse_right_side(text: str) -> RightSide:
    """Parse a formula without a response, such as "sex + x"."""
    return read_right_side(tokenize(text))


def read_right_side(tokens: list[Token], *, several: bool = False) -> RightSide:
    """Parse the tokens after the tilde. With `several` responses, an ID may join just those."""
    if len(split(tokens, "|", "||")) > 1:
        raise ModelError("A random term needs brackets around it, as in y ~ x + (1 | g).")
    random: list[RandomTerm] = []
    idle: list[Term] = []
    terms = _by_degree(_Parser(tokens, idle).sum([()], random))
    ids = [term.shared for term in random if term.shared]
    if not several and (lone := [name for name in ids if ids.count(name) == 1]):
        raise ModelError(
            f"Only one term has the ID {lone[0]} between two bars. A random term looks like "
            "(1 + x | g); an ID joins several, as in (1 | id | a) + (1 | id | b)."
        )
    offsets = [term for term in terms if any(part.function == "offset" for part in term)]
    if any(len(term) > 1 for term in offsets):
        raise ModelError("offset() cannot be part of an interaction. Multiply inside it instead.")
    return RightSide(
        fixed=tuple(term for term in terms if term not in offsets),
        offsets=tuple(term[0].arguments(count=1)[0][0] for term in offsets),
        random=tuple(random),
        idle=tuple(idle),
    )


class _Parser:
    """Recursive descent: a sum of products of interactions of powers of atoms."""

    def __init__(self, tokens: list[Token], idle: list[Term]) -> None:
        self.tokens = tokens
        self.idle = idle
        self.position = 0

    def sum(self, terms: list[Term], random: list[RandomTerm] | None = None) -> list[Term]:
        """Add to and remove from `terms`. Random terms are allowed only if given a list."""
        bracketed = not terms
        while True:
            adding = True
            while sign := self._accept("+", "-"):
                adding ^= sign == "-"
            if self._peek() in ("0", "1") and self._peek(1) in ("+", "-", ""):
                adding ^= self._accept("0", "1") == "0"
                operand: list[Term] = [()]
            elif random is not None and adding and self._at_lone_brackets():
                if len(split(inside := self._bracketed(), "|", "||")) > 1:
                    random.extend(_random_terms(inside, self.idle))
                    operand = []
                else:
                    operand = self._inner(inside, random)
            else:
                operand = self._product()
            if adding:
                terms = _distinct([*terms, *operand])
            else:
                removed = {frozenset(term) for term in operand}
                if removed.isdisjoint(map(frozenset, terms)):
                    self.idle += [term for term in operand if term or bracketed]
                terms = [term for term in terms if frozenset(term) not in removed]
            if not self._peek():
                return terms
            if self._peek() not in ("+", "-"):
                raise self._unexpected("'+' between terms (backticks quote a name with spaces)")

    def _product(self) -> list[Term]:
        left = self._interaction()
        while operator := self._accept("*", "/", "%in%"):
            right = self._interaction()
            if operator == "/" and left == [()]:
                name = ":".join(factor.text for term in right for factor in term)
                raise ModelError(f"In a formula, / nests terms. To divide, write I(1/{name}).")
            if operator == "*":
                left = _distinct([*left, *right, *_crossed(left, right)])
            else:
                outer, inner = (left, right) if operator == "/" else (right, left)
                parent = tuple(factor for term in outer for factor in term)
                left = _distinct([*outer, *_crossed([parent], inner)])
        return left

    def _interaction(self) -> list[Term]:
        left = self._power()
        while self._accept(":"):
            left = _crossed(left, self._power())
        return left

    def _power(self) -> list[Term]:
        base = self._atom()
        if not self._accept("**", "^"):
            return base
        exponent = self._peek()
        if len(base) == 1:
            name = ":".join(factor.text for factor in base[0])
            raise ModelError(
                f"In a formula, ^ and ** cross terms, which leaves {name} as it is. "
                f"For a power, write I({name}^{exponent})."
            )
        if not (exponent.isdecimal() and len(exponent) < 4 and int(exponent) > 0):
            raise self._unexpected("a small whole number as the order of interaction")
        self.position += 1
        terms = base
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = _crossed(terms, base)
        return terms

    def _atom(self) -> list[Term]:
        start = self.position
        if self._peek() == "(":
            inside = self._bracketed()
            if len(split(inside, "|", "||")) > 1:
                raise ModelError(f"The random term ({spell(inside)}) can only be added, with '+'.")
            return self._inner(inside)
        if self._peek() == "{":
            return [(Expression.parse(self._bracketed()),)]
        if self._accept("1"):
            return [()]
        if not self._peek() or self.tokens[start].kind not in ("name", "quoted"):
            raise self._unexpected("a column or a transform (arithmetic goes inside I())")
        self.position += 1
        if self._peek() == "(":
            self._bracketed()
        return [(Expression.parse(self.tokens[start : self.position]),)]

    def _inner(self, tokens: list[Token], random: list[RandomTerm] | None = None) -> list[Term]:
        """The terms between brackets. A comparison there is one term, as if inside I()."""
        if len(split(tokens, "==", "!=", "<", "<=", ">", ">=")) > 1:
            return [(Expression.of(ast.Call(ast.Name("I"), [read_tree(tokens)], [])),)]
        return _Parser(tokens, self.idle).sum([], random)

    def _at_lone_brackets(self) -> bool:
        if self._peek() != "(":
            return False
        start = self.position
        self._bracketed()
        found = self._peek() in ("+", "-", "")
        self.position = start
        return found

    def _bracketed(self) -> list[Token]:
        start = self.position
        self.position += 1
        while self.tokens[self.position].depth > self.tokens[start].depth:
            self.position += 1
        self.position += 1
        return self.tokens[start + 1 : self.position - 1]

    def _peek(self, ahead: int = 0) -> str:
        position = self.position + ahead
        return self.tokens[position].text if position < len(self.tokens) else ""

    def _accept(self, *symbols: str) -> str:
        found = self._peek() if self._peek() in symbols else ""
        self.position += bool(found)
        return found

    def _unexpected(self, wanted: str) -> ModelError:
        before = spell(self.tokens[max(0, self.position - 5) : self.position])
        place = f" after {before!r}" if before else ""
        found = repr(self._peek()) if self._peek() else "nothing"
        return ModelError(f"The formula has {found}{place}; expected {wanted}.")


def _random_terms(tokens: list[Token], idle: list[Term]) -> list[RandomTerm]:
    sides = split(tokens, "|", "||")
    shared = None
    if len(sides) == len(split(tokens, "|")) == 3 and len(sides[1]) == 1:
        shared = sides.pop(1)[0].text.strip("`")
    if len(sides) != 2 or not all(sides):
        raise ModelError(f"Cannot read ({spell(tokens)}). A random term looks like (1 + x | g).")
    effects = _by_degree(_Parser(sides[0], idle).sum([()]))
    groupings = _Parser(sides[1], idle).sum([])
    if not effects or not groupings or () in groupings:
        raise ModelError(f"({spell(tokens)}) needs an effect before the bar and a column after it.")
    correlated = tokens[len(sides[0])].text == "|"
    return [RandomTerm(tuple(effects), grouping, correlated, shared) for grouping in groupings]


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    seen: dict[frozenset[Expression], Term] = {}
    for term in terms:
        seen.setdefault(frozenset(term), term)
        if len(seen) > MAX_TERMS:
            raise ModelError(f"The formula expands to more than {MAX_TERMS:,} terms.")
        if len(term) > MAX_INTERACTION:
            raise ModelError(f"An interaction has more than {MAX_INTERACTION} factors.")
    return list(seen.values())


def _by_degree(terms: list[Term]) -> list[Term]:
    return sorted(terms, key=len)
