"""Teaches transforms such as scale(x) and bs(x) what they would learn from all rows at once."""

import ast
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.evaluation import CONVERSIONS, LEARNING, Interpreter, State
from mmmc_rs.design.expressions.factors import read_factor
from mmmc_rs.design.expressions.operations import STATISTICS
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.machine import require_memory
from mmmc_rs.model.partitions.representatives import stacked
from mmmc_rs.model.partitions.scan import Moments, Rows, Scanner

_FROM_MOMENTS = ("mean", "sd", "min", "max", "center", "scale", "standardize")


def learn_transforms(scanner: Scanner) -> None:
    """Make one pass for each call that learns, inner calls first."""
    encoder, family = scanner.encoder, scanner.family
    owners = [(part.expressions(), part.state) for part in (t.columns for t in encoder.terms)]
    owners += [(encoder.fixed.expressions(), encoder.fixed.state)]
    owners += [(list(encoder.offsets), encoder.offset_state)]
    owners += [([family.left.response], family.state)]
    learnt: State = {}
    for expressions, state in owners:
        for call in (call for expression in expressions for call in _calls(expression.node)):
            if call.text not in learnt:
                _learn(call, scanner, learnt)
            state |= learnt


def _calls(node: ast.AST) -> Iterator[Expression]:
    call = Expression.of(node) if isinstance(node, ast.Call) else None
    if call and call.function == "mmc":
        return
    for child in ast.iter_child_nodes(node):
        yield from _calls(child)
    ranks = call and call.function in CONVERSIONS and call.unnamed()[0].categories
    if call and (ranks or _name(call) in LEARNING):
        yield call


def _name(call: Expression) -> str:
    return str(call.function).removeprefix("np.")


def _learn(call: Expression, scanner: Scanner, learnt: State) -> None:
    assert isinstance(call.node, ast.Call)
    name, (argument, *others) = _name(call), call.unnamed()
    if name in _FROM_MOMENTS and not others and not call.node.keywords:
        parts, lows, highs = zip(*scanner.scan(partial(_summary, argument, learnt)), strict=True)
        total = sum(parts[1:], parts[0])
        mean, sd = float(total.means[0]), math.sqrt(total.covariance(name != "standardize")[0, 0])
        if name in ("scale", "standardize") and min(lows) == max(highs):
            raise ModelError(f"{call.text} is undefined, as {argument.text} does not vary.")
        found = {"mean": mean, "sd": sd, "min": min(lows), "max": max(highs), "center": [mean, 1.0]}
        learnt[call.text] = found.get(name, [mean, sd])
    elif name in STATISTICS:
        Interpreter(_gathered(call, scanner), learnt).option(call)
    else:
        read_factor(call, _gathered(call, scanner), learnt, learning=True)


def _summary(argument: Expression, learnt: State, rows: Rows) -> tuple[Moments, float, float]:
    values = Interpreter(rows.table, learnt).finite(argument)
    return Moments.of([values], len(values)), float(values.min()), float(values.max())


def _inputs(call: Expression, rows: Rows) -> Table:
    columns = {name: rows.table.series(name) for name in call.columns()}
    derived = {part.text: rows.table.derived[part.text] for part in call.member_covariates()}
    return Table(columns, len(rows.table), derived=derived)


def _gathered(call: Expression, scanner: Scanner) -> Table:
    """Quantiles, orthogonal polynomials and groups' means need their few columns whole."""
    parts, rows = [], 0
    for part in scanner.scan(partial(_inputs, call)):
        parts.append(part)
        rows += len(part)
        purpose = f"Learning {call.text} from the first {rows:,} rows"
        size = 24.0 * rows * (len(part.columns) + len(part.derived))
        require_memory(size, purpose, "Compute its columns beforehand.")
    columns = {name: stacked([part.columns[name] for part in parts]) for name in parts[0].columns}
    derived = {text: np.concatenate([p.derived[text] for p in parts]) for text in parts[0].derived}
    return Table(columns, rows, derived=derived)
