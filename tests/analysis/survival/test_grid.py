"""Curves follow the periods that were fitted, and times fall in the periods that were meant."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
TIMED = "died | trials(exposure) ~ period"


@pytest.fixture(scope="module")
def lives():
    months = np.random.default_rng(3).geometric(0.1, 300)
    return pd.DataFrame({"id": range(300), "months": months.clip(max=22), "died": months <= 22})


def expand(lives, **options):
    return mmmc.person_period(lives, duration="months", event="died", **options)


def fit(formula, rows):
    return mmmc.Model(formula, rows, "binomial").maximize()


def test_periods_from_zero_give_the_same_curves(lives, tmp_path):
    rows = expand(lives, width=6)
    expected = fit("died ~ C(period)", rows).survival_curves(width=6).survival
    fit("died ~ C(period)", rows.assign(period=rows.period - 1)).save(tmp_path / "fit.mmmc")
    found = mmmc.load(tmp_path / "fit.mmmc").survival_curves(width=6).survival
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert found.index.get_level_values("period").tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("number", [lambda p: 6 * p, lambda p: 6 * (p - 1), lambda p: p + 10])
def test_periods_numbered_otherwise_are_doubted(lives, number):
    rows = expand(lives, width=6)
    with pytest.warns(ModelWarning, match="steps of 1"):
        fit("died ~ period", rows.assign(period=number(rows.period))).survival_curves()


@pytest.mark.parametrize("formula", [TIMED, "died ~ period"])
@pytest.mark.parametrize("grid", [{"width": 3}, {"width": 6}, {"breaks": [3, 6, 9, 18]}])
def test_another_grid_is_doubted_even_by_a_saved_fit(lives, formula, grid, tmp_path):
    fit(formula, expand(lives, breaks=[3, 6, 12, 18])).save(tmp_path / "fit.mmmc")
    loaded = mmmc.load(tmp_path / "fit.mmmc")
    loaded.survival_curves(breaks=[3, 6, 12, 18, 24])
    with pytest.warns(ModelWarning, match="that you gave person_period"):
        loaded.survival_curves(**grid)


def test_split_rows_and_life_tables_are_not_doubted(lives):
    spells = pd.DataFrame({"id": np.repeat(lives.id, 11), "start": np.tile(range(0, 22, 2), 300)})
    split = expand(lives, width=6, id="id", varying=spells.assign(x=1), split=True)
    table = expand(lives, width=6).groupby("period", as_index=False)[["died", "exposure"]].sum()
    for rows in (split, pd.concat([table, table])):
        assert len(fit(TIMED, rows).survival_curves(width=6).survival) == 4


@pytest.mark.parametrize(
    "stored", [np.float32, lambda t: np.float32(t).astype(float), lambda t: t.round(7)]
)
@pytest.mark.parametrize("grid", [{"width": 1 / 12}, {"breaks": np.arange(1, 40) / 12}])
def test_single_precision_times_fall_on_the_ends_of_periods(stored, grid):
    months = np.arange(4, 37)
    times = {"months": stored(months / 12), "seen": stored((months - 2) / 12)}
    changes = {"id": np.tile(months, 2), "x": np.repeat([0, 1], 33)}
    changes["start"] = stored(np.append(0 * months, months - 1) / 12)
    lives = pd.DataFrame({"id": months, "died": 1, **times})
    rows = expand(lives, entry="seen", id="id", varying=changes, split=True, **grid)
    np.testing.assert_array_equal(rows.period, np.c_[months - 1, months].ravel())
    np.testing.assert_array_equal(rows.x, rows.died)
