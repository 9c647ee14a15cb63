"""The formula language: text in, syntax out. Nothing here sees data."""

from mmmc_rs.formula.algebra import RandomTerm, RightSide, Term, parse_right_side
from mmmc_rs.formula.expression import Expression
from mmmc_rs.formula.shorthand import spelt_out
from mmmc_rs.formula.sides import Formula, LeftSide, parse_formula

__all__ = [
    "Expression",
    "Formula",
    "LeftSide",
    "RandomTerm",
    "RightSide",
    "Term",
    "parse_formula",
    "parse_right_side",
    "spelt_out",
]
