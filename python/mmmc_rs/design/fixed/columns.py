"""Turns formula terms into named numeric columns, the same way for training and for new rows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.evaluation import State
from mmmc_rs.design.expressions.factors import Factor, read_factor
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression, Term
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats

INTERCEPT = "Intercept"
MAX_COLUMNS = 10_000

_Block = dict[Expression, bool]
"""Factors to multiply, and whether each is reduced to its contrasts."""


@dataclass(frozen=True)
class Column:
    """`values` is None for a column of ones; `term` is the text of the term that it is part of."""

    name: str
    values: Floats | None
    term: str


@dataclass
class ColumnEncoder:
    """Terms, with what they learnt. `ColumnEncoder(terms, state)` restores a trained one."""

    terms: Sequence[Term]
    state: State = field(default_factory=dict)

    def expressions(self) -> list[Expression]:
        """The distinct factors of the terms."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def encode(self, table: Table, *, learning: bool = False) -> list[Column]:
        """The columns for rows without missing values. Names and order are formulaic's."""
        factors = {
            expression: read_factor(expression, table, self.state, learning=learning)
            for expression in self.expressions()
        }
        blocks = _full_rank_blocks(self.terms, factors)
        _check_size(blocks, factors, len(table))
        columns = [column for block in blocks for column in _multiply(block, factors)]
        names = [column.name for column in columns]
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise ModelError(f"Two predictors would both be called {repeated!r}. Rename one.")
        return columns


def _full_rank_blocks(terms: Sequence[Term], factors: dict[Expression, Factor]) -> list[_Block]:
    """Code each term so that it adds only what earlier terms do not span.

    A set of categories spans its contrasts and a constant. So a term is a sum of pieces, one for
    each subset of its categorical factors; the new pieces are joined again where they can be.
    """
    spanned: set[frozenset[Expression]] = set()
    blocks: list[_Block] = []
    for term in terms:
        choices = [(f, None) if factors[f].spans_intercept else (f,) for f in term]
        pieces = [[f for f in chosen if f] for chosen in itertools.product(*choices)]
        joined: list[_Block] = []
        for piece in sorted(pieces, key=len):
            if frozenset(piece) not in spanned:
                spanned.add(frozenset(piece))
                _join(joined, {f: factors[f].spans_intercept for f in piece})
        blocks += joined
    return blocks


def _join(blocks: list[_Block], new: _Block) -> None:
    for block in blocks:
        extra = new.items() - block.items()
        if len(extra) == 1 and len(new) == len(block) + 1:
            factor, reduced = extra.pop()
            if reduced:
                blocks.remove(block)
                return _join(blocks, new | {factor: False})
    return blocks.append(new)


def _check_size(blocks: list[_Block], factors: dict[Expression, Factor], rows: int) -> None:
    widths = [math.prod(factors[f].width(reduced) for f, reduced in b.items()) for b in blocks]
    if not widths:
        return
    if 0 in widths:
        block = blocks[widths.index(0)]
        name = next(f.text for f, reduced in block.items() if not factors[f].width(reduced))
        raise ModelError(f"{name} has only one level in the rows used. Remove it from the formula.")
    widest = ":".join(factor.text for factor in blocks[widths.index(max(widths))])
    remedy = f"{widest} alone gives {max(widths):,} columns; a random term would store it sparsely."
    if sum(widths) > MAX_COLUMNS:
        raise ModelError(f"The formula gives more than {MAX_COLUMNS:,} columns. {remedy}")
    size = 16.0 * rows * sum(widths) + 40.0 * sum(widths) ** 2
    require_memory(size, "The predictors' columns and their cross-products", remedy)


def _multiply(block: _Block, factors: dict[Expression, Factor]) -> list[Column]:
    if not block:
        return [Column(INTERCEPT, None, INTERCEPT)]
    product, *others = (factors[f].columns(reduced) for f, reduced in block.items())
    for other in others:
        product = {f"{a}:{b}": x * y for b, y in other.items() for a, x in product.items()}
    term = ":".join(factor.text for factor in block)
    return [Column(name, values, term) for name, values in product.items()]
