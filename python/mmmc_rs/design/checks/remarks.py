"""What a user should be told of how a formula was read, where they may have meant otherwise."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mmmc_rs.data.table import Table, numerals
from mmmc_rs.design.covariance.options import terms_of
from mmmc_rs.design.encoder import Encoder
from mmmc_rs.design.expressions import dates
from mmmc_rs.design.expressions.categories import texts
from mmmc_rs.design.expressions.evaluation import State, evaluate_labels
from mmmc_rs.design.expressions.labelling import factor_options
from mmmc_rs.design.fixed.columns import ColumnEncoder
from mmmc_rs.formula import Expression, RightSide, parse_right_side
from mmmc_rs.formula.expression import FACTOR_FUNCTIONS, backticked
from mmmc_rs.util.wording import first_few, quoted

_WRITTEN_DATE = r"\d\d?[-/. ]?(?:\d\d?[-/.]|[A-Za-z]{3,9}[- ]?)\d\d(?:\d\d)?(?: [\d:]+)?"
_FEW_PERIODS = 12


def remarks(right: RightSide, encoder: Encoder, table: Table) -> tuple[list[str], list[str]]:
    """Notes and warnings about a trained encoder and its rows."""
    owners = [encoder.fixed, *(term.columns for term in encoder.terms)]
    parts = [(part, owner.state) for owner in owners for part in owner.expressions()]
    warnings = [*_subtractions(right), *(w for own in owners for w in _truth_values(own, table))]
    for function in (*encoder.variance_functions.values(), *encoder.correlation_functions.values()):
        parts += [(part, function.state) for term in terms_of(function.formula) for part in term]
        warnings += _subtractions(
            parse_right_side(function.formula.strip().removeprefix("~")), False
        )
    notes: list[str] = []
    for part, state in dict(parts).items():
        learnt = state.get(part.text)
        if isinstance(learnt, dict) and (idle := learnt.get("idle")):
            warnings.append(
                f"{part.text} leaves out its knots at {first_few([f'{k:g}' for k in idle])}, which "
                f"are not between {learnt['lower_bound']:g} and {learnt['upper_bound']:g}. Give "
                "knots= inside that range, or a lower df=."
            )
        elif part.column and learnt and not _is_declared(part.column, table):
            warnings += _dates(part.column, pd.Index(learnt), table)
            if 0 < np.isnan(numerals(pd.Index(learnt))).sum() < len(learnt):
                notes.append(f"{part.text} has the categories {quoted(learnt, 12)}.")
        elif part.function in FACTOR_FUNCTIONS and set(part.columns()) <= set(table.columns):
            notes += _unused_levels(part, table, state)
    return notes, list(dict.fromkeys(warnings))


def _subtractions(right: RightSide, offsets: bool = True) -> Iterator[str]:
    for term in right.idle:
        text = ":".join(factor.text for factor in term)
        if not term:
            yield (
                "A 0 or a - 1 inside brackets leaves the intercept, although R would remove it. "
                "Put it outside the brackets."
            )
        elif offsets and len(term) == 1 and term[0].function == "offset":
            inner = term[0].unnamed()[0].text
            yield (
                f"- {text} is subtracted, although R would add it. Say which is meant: + {text}, "
                f"or + offset(-({inner}))."
            )
        else:
            yield (
                f"- {text} does nothing: a minus sign removes a term, and there is no such term "
                "before it. For a difference, write I(a - b)."
            )


def _is_declared(column: str, table: Table) -> bool:
    return column in table.columns and table.columns[column].dtype == "category"


def _dates(column: str, levels: pd.Index, table: Table) -> Iterator[str]:
    """With two levels, a trend is the same model."""
    is_period = column in table.columns and isinstance(table.columns[column].dtype, pd.PeriodDtype)
    patterns = [dates.DATE, dates.SPAN, _WRITTEN_DATE]
    patterns += [dates.MONTH_OR_QUARTER] * (len(levels) > _FEW_PERIODS)
    if len(levels) > 2 and (is_period or any(dates.spells(levels, own) for own in patterns)):
        name = backticked(column)
        first = "" if is_period or dates.spelt_days(levels) is not None else "make it dates and "
        yield (
            f"{name} holds times, and each of its {len(levels):,} values is taken for a category. "
            f"For a trend, {first}write as.numeric({name}); to keep them, write C({name})."
        )


def _truth_values(columns: ColumnEncoder, table: Table) -> Iterator[str]:
    """R makes a factor of them, which differs where no earlier term stands for the false rows."""
    for at, term in enumerate(columns.terms):
        earlier = [set(own) for own in columns.terms[:at]]
        for part in term:
            rest = set(term) - {part}
            if rest:
                covered = any(rest <= own for own in earlier)
            else:
                covered = not part.column or any(_spans(own, columns.state) for own in earlier)
            if not covered and _is_truth(part, table):
                yield (
                    f"In {':'.join(own.text for own in term)}, {part.text} counts as 0 or 1, so "
                    "the term is 0 where it is false. To give those rows their own coefficient as "
                    f"R does, write C({part.text}); otherwise write as.numeric({part.text})."
                )


def _spans(term: set[Expression], state: State) -> bool:
    return all(part.categories or (part.column and part.text in state) for part in term)


def _is_truth(part: Expression, table: Table) -> bool:
    if part.column in table.columns:
        return table.columns[part.column].dtype.kind == "b"
    node = part.unnamed()[0].node if part.function == "I" else None
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", 0), ast.Not)


def _unused_levels(call: Expression, table: Table, state: State) -> Iterator[str]:
    if "levels" in factor_options(call)[1]:
        used = state[call.text]
        listed = texts(evaluate_labels(call, table, state).labels)
        if unused := listed.difference(used, sort=False).tolist():
            first = f" The first level is {used[0]!r}." if listed[0] != used[0] else ""
            name = first_few(call.columns())
            yield f"No row used has {name} = {quoted(unused)}, so that is not a level.{first}"
