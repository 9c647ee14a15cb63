"""Maps and tables of pairs whose labels or weights do not suit the data."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
TOWNS = ["Ayr", "Bute", "Crail", "Dunbar", "Elgin", "Forres", "St Andrews", "Wick"]


def model(areas, neighbours):
    area = np.repeat(np.arange(len(areas)), 4)
    y = np.sin(area / 2) + np.random.default_rng(0).normal(0, 0.3, len(area))
    data = {"a": np.array(areas)[area], "y": y}
    return mmmc.Model("y ~ (1 | car(a))", data, neighbours={"a": neighbours})


def line(areas, **more):
    return pd.DataFrame({"one": areas[:-1], "other": areas[1:], **more})


@pytest.mark.parametrize(
    ("areas", "mapped", "words"),
    [
        ([f"{k:02}" for k in range(9, 30)], range(9, 30), "'09' where the edges have '9'"),
        (TOWNS, [*TOWNS[:-1], "WICK"], "'Wick' where the edges have 'WICK'"),
        (TOWNS, [*TOWNS[:-2], "Saint Andrews", "Wick"], "have 'Saint Andrews'"),
        (range(1, 31), range(30), "count from 0"),
        (range(30), [*range(20), *range(120, 130)], "The edges name '120'"),
    ],
)
def test_areas_that_the_edges_name_otherwise_are_doubted(areas, mapped, words):
    with pytest.warns(ModelWarning, match=words):
        model(areas, line(mapped))


def test_true_islands_and_areas_without_rows_are_not_doubted():
    model(TOWNS, line([*TOWNS[:-1], "Oban"]))
    model([f"area {k}" for k in range(1, 13)], line([f"area {k}" for k in range(2, 14)]))
    model(range(1, 31), line(range(31), weight=[1] * 29 + [0]))


def test_a_matrix_without_labels_is_doubted_if_only_the_alphabet_orders_it():
    matrix = np.eye(8, k=1) + np.eye(8, k=-1)
    model(TOWNS, matrix)
    with pytest.warns(ModelWarning, match="alphabetical order"):
        model([f"area {k}" for k in range(5, 13)], matrix)


def test_pairs_that_spell_a_unit_otherwise_are_doubted(pupils):
    data = pupils.assign(school=[f"{k + 5:02}" for k in pupils.school])
    linked = {"school": mmmc.Correlation("1", pairs=line(range(6, 14)))}
    with pytest.warns(ModelWarning, match="'06' where pairs= has '6'"):
        mmmc.Model("y ~ (1 | school)", data, correlation=linked)


@pytest.mark.parametrize("weight", [1e-30, 1e-6, 1e30])
def test_the_units_of_the_borders_weights_only_scale_the_variance(weight):
    plain = model(range(20), line(range(20))).maximize()
    with pytest.warns(ModelWarning, match="weigh about"):
        found = model(range(20), line(range(20), weight=weight)).maximize()
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-4)
    one, other = (fit.summary().loc["var(a_car)", "estimate"] for fit in (found, plain))
    assert one / weight == pytest.approx(other, rel=1e-3)


@pytest.mark.parametrize("weight", [1e-300, 1e308])
def test_weights_near_the_ends_of_floating_point_are_refused(weight):
    with pytest.raises(mmmc.ModelError, match="extreme weights"):
        model(range(20), line(range(20), weight=weight))
