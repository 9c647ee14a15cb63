"""Reads a response whose values are categories."""

from collections.abc import Callable

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.categories import level_codes
from mmmc_rs.design.expressions.evaluation import evaluate_labels
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family
from mmmc_rs.util.arrays import Integers

MAX_CATEGORIES = 200


def read_categories(
    family: Family, table: Table, arrange: Callable[[list[str]], list[str]] = list
) -> Integers:
    """Each row's place in `family.state["levels"]`, which the first call learns and `arrange`s."""
    name = family.left.response.text
    coded = evaluate_labels(family.left.response, table, family.state).compact()
    if "levels" not in family.state:
        if len(coded.labels) == 1:
            always = spelling(coded.labels[0])
            raise ModelError(f"The response {name} is constant: it is always {always!r}.")
        if (count := len(family.levels or coded.labels)) > MAX_CATEGORIES:
            raise ModelError(
                f"The response {name} has {count:,} categories, and the {family.name} family "
                f"takes up to {MAX_CATEGORIES}. Group them, or choose a family for numbers."
            )
        family.state["levels"] = family.levels or arrange([spelling(v) for v in coded.labels])
    return level_codes(name, coded, family.state["levels"], table)
