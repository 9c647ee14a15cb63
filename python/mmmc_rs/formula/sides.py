"""Splits a whole formula into its response and its predictors."""

from dataclasses import dataclass

from mmmc_rs.errors import ModelError
from mmmc_rs.formula.algebra import RightSide, read_right_side
from mmmc_rs.formula.expression import Expression
from mmmc_rs.formula.tokens import Token, spell, split, tokenize


@dataclass(frozen=True)
class LeftSide:
    """The response, and the calls after its bar by function name, as in `y | trials(n)`."""

    response: Expression
    additions: dict[str, Expression]


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with the text that it came from."""

    text: str
    left: LeftSide
    right: RightSide


def parse_formula(text: str) -> Formula:
    """Parse `response ~ predictors`."""
    sides = split(tokenize(text), "~")
    if len(sides) != 2 or not all(sides):
        raise ModelError(
            "A formula has a response, one '~' and then predictors, as in y ~ 1 + (1 | g)."
        )
    left = _left_side(sides[0])
    right = read_right_side(sides[1], several=left.response.function == "mvbind")
    if (left.response,) in right.fixed:
        raise ModelError(f"The response {left.response.text} is also a predictor. Remove that one.")
    return Formula(text, left, right)


def _left_side(tokens: list[Token]) -> LeftSide:
    response, *rest = split(tokens, "|")
    if sum(any(t.kind != "number" for t in part) for part in split(response, "+")) > 1:
        raise ModelError(f"For a sum as the response, write I({spell(response)}).")
    calls = [Expression.parse(part) for run in rest for part in split(run, "+")]
    additions = {call.function: call for call in calls if call.function}
    if len(additions) < len(calls):
        raise ModelError(f"Cannot read {spell(tokens)!r}. Write it like y | trials(n).")
    return LeftSide(Expression.parse(response), additions)
