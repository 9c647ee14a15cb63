"""Evaluates one factor of a term: a number, a basis or a set of categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.bases import BASES, basis, surface
from mmmc_rs.design.expressions.categories import level_codes, position, texts
from mmmc_rs.design.expressions.evaluation import (
    Interpreter,
    State,
    evaluate_finite,
    evaluate_labels,
    require_finite,
)
from mmmc_rs.design.expressions.labelling import factor_options
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.formula.expression import FACTOR_FUNCTIONS
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import suggest

_KINDS = ("Treatment", "SAS", "Sum", "Helmert", "Diff", "Poly")
_CONTRASTS = {
    **{f"contr.{kind if kind == 'SAS' else kind.lower()}": kind for kind in _KINDS},
    **{name: kind for kind in _KINDS for name in (kind, kind.lower())},
    "contr.sdif": "Diff",
}


@dataclass(frozen=True)
class Numeric:
    """One or more named columns, which may add up to a constant."""

    values: dict[str, Floats]
    spans_intercept: bool = False

    def width(self, reduced: bool) -> int:
        """The number of columns."""
        return len(self.values) - reduced

    def columns(self, reduced: bool) -> dict[str, Floats]:
        """The columns; when `reduced`, without the one that an intercept makes redundant."""
        return dict(list(self.values.items())[reduced:])


@dataclass(frozen=True)
class Categorical:
    """Each row's position among `levels`. The `call` that made it may choose its contrasts."""

    name: str
    codes: Integers
    levels: list[str]
    call: Expression
    spans_intercept = True

    def width(self, reduced: bool) -> int:
        """The number of columns."""
        return len(self.levels) - reduced

    def columns(self, reduced: bool) -> dict[str, Floats]:
        """An indicator for each level, or when `reduced`, the contrasts among them."""
        if reduced and (coding := self._coding()):
            template = coding.get_factor_format(self.levels, reduced_rank=True)
            return {
                template.format(name=self.name, field=field): own.to_numpy(np.float64)[self.codes]
                for field, own in coding.get_coding_matrix(self.levels, reduced_rank=True).items()
            }
        return {
            f"{self.name}[{'T.' * reduced}{level}]": (self.codes == k).astype(np.float64)
            for k, level in list(enumerate(self.levels))[reduced:]
        }

    def _coding(self) -> Any:
        """formulaic's contrasts, unless the call asks for none."""
        named = factor_options(self.call)[1] if self.call.function in FACTOR_FUNCTIONS else {}
        contrast, place = named.get("contrasts", named.get("contr")), named.get("base")
        ordered = named["ordered"].literal() if "ordered" in named else None
        kind, options = "Treatment", {}
        if contrast:
            word = contrast.function or contrast.text.strip("'")
            if word not in _CONTRASTS:
                hint = suggest(word, _CONTRASTS)
                raise ModelError(f"{self.name} names an unknown contrast.{hint}")
            kind = _CONTRASTS[word]
        elif ordered or self.call.function in ("ordered", "as.ordered"):
            kind = "Poly"
        elif not place:
            return None
        node: Any = contrast.node if contrast and contrast.function else None
        given = [*node.args, *(word.value for word in node.keywords)] if node else []
        values = [Expression.of(part).literal() for part in given]
        # R gives the number of levels first, and then the reference's position.
        if values[:1] == [len(self.levels)] and (kind != "Treatment" or len(values) == 2):
            place, values = Expression.of(given[1]) if values[1:] else place, values[2:]
        if len(values) + bool(place) > (kind == "Treatment"):
            raise ModelError(f"In {self.name}, only a reference level can be given.")
        if values or place:
            base = place.literal() if place else values[0]
            if place and base in range(1, len(self.levels) + 1):
                base = self.levels[int(base) - 1]
            if (at := position(base := spelling(base), self.levels)) < 0:
                raise ModelError(f"{self.name} has no level {base!r}.{suggest(base, self.levels)}")
            options["base"] = self.levels[at]
        from formulaic.transforms import contrasts  # type: ignore[import-untyped]

        return getattr(contrasts, f"{kind}Contrasts")(**options)


Factor = Numeric | Categorical


def read_factor(expression: Expression, table: Table, state: State, *, learning: bool) -> Factor:
    """Evaluate a factor. While `learning`, its kind and levels are written to `state`."""
    name = expression.text
    is_factor = expression.column and (table.is_factor(name) if learning else name in state)
    if is_factor or expression.categories:
        coded = evaluate_labels(expression, table, state)
        if name not in state:
            state[name] = texts(coded.compact().labels).tolist()
        codes = level_codes(name, coded, state[name], table)
        return Categorical(name, codes, state[name], expression)
    if expression.function in BASES:
        found = basis_columns(expression, table, state)
        for values in found.values():
            require_finite(values, name, table)
        columns = {f"{name}[{key}]": values for key, values in found.items()}
        return Numeric(columns, expression.function == "bs" and "0" in found)
    return Numeric({name: evaluate_finite(expression, table, state)})


def basis_columns(call: Expression, table: Table, state: State) -> dict[str, Floats]:
    """The columns of a call such as bs(x, df=4), by their suffix."""
    reader, names = Interpreter(table, state), BASES[str(call.function)]
    variables = [part for part in call.unnamed() if part.columns()]
    if call.function == "poly" and len(variables) > 1:
        unnamed, named = call.arguments(names)
        named |= zip(names, (part for part in unnamed if part not in variables), strict=False)
        options = {name: reader.option(part) for name, part in named.items()}
        return surface(call, [reader.finite(part) for part in variables], options, state)
    argument, named = call.bound(names)
    options = {name: reader.option(part) for name, part in named.items()}
    return basis(call, reader.finite(argument), options, state)
