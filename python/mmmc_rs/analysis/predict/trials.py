"""A row's number of trials, from no more columns than it needs."""

import ast
import functools
from collections import Counter

from mmmc_rs.data.table import Table
from mmmc_rs.families import Family
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats

_Sum = Counter[tuple[str, ...]]
"""How many times each product of factors occurs, by the factors' sorted texts."""


def trial_count(family: Family) -> Expression | None:
    """What gives a row's trials, unless it has just one. For cbind(k, n - k) that is n alone."""
    if call := family.left.additions.get("trials"):
        return call.arguments(count=1)[0][0]
    if family.left.response.function != "cbind":
        return None
    whole = _joined([part.node for part in family.left.response.arguments()[0]], ast.Add())
    factors: dict[str, ast.expr] = {}
    products = [
        _joined([ast.Constant(times), *(factors[text] for text in product)], ast.Mult())
        if times != 1 or not product
        else _joined([factors[text] for text in product], ast.Mult())
        for product, times in _expanded(whole, factors).items()
        if times
    ]
    return Expression.of(_joined(products, ast.Add()) if products else whole)


def trials(family: Family, table: Table) -> Floats | None:
    """Each row's number of trials."""
    count = trial_count(family)
    return None if count is None else family.counts(count, table)


def _joined(nodes: list[ast.expr], operator: ast.operator) -> ast.expr:
    return functools.reduce(lambda left, right: ast.BinOp(left, operator, right), nodes)


def _expanded(node: ast.expr, factors: dict[str, ast.expr]) -> _Sum:
    """Multiply out, so that equal terms cancel. `factors` gathers what cannot be expanded."""
    total: _Sum = Counter()
    match node:
        case ast.Constant(value=int(number)):
            total[()] = number
        case ast.Call(ast.Name("I"), [inner]):
            return _expanded(inner, factors)
        case ast.UnaryOp(ast.USub(), inner):
            total.subtract(_expanded(inner, factors))
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            total = _expanded(left, factors)
            join = total.update if isinstance(sign, ast.Add) else total.subtract
            join(_expanded(right, factors))
        case ast.BinOp(left, ast.Mult(), right):
            others = _expanded(right, factors).items()
            for one, times in _expanded(left, factors).items():
                total.update({tuple(sorted(one + other)): times * n for other, n in others})
        case _:
            factors[text := Expression.of(node).text] = node
            total[text,] = 1
    return total
