"""person_period against the 2009 paper's examples and a loop over units of time."""

import collections
import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from mmmc_rs.data.episodes import person_period
from mmmc_rs.errors import ModelError, ModelWarning


def expand(episodes, **options):
    return person_period(episodes, duration="t", event="d", **options)


def test_examples_from_the_paper():
    monthly = expand({"t": [4, 3], "d": [1, 0]})
    assert monthly["d"].tolist() == [0, 0, 0, 1, 0, 0, 0]
    assert monthly["period"].tolist() == [1, 2, 3, 4, 1, 2, 3]
    grouped = expand({"t": [10], "d": [True]}, width=6)
    expected = {"t": [10, 10], "d": [0, 1], "period": [1, 2], "exposure": [6, 4]}
    pd.testing.assert_frame_equal(grouped, pd.DataFrame(expected))


def histories(seed):
    rng = np.random.default_rng(seed)
    episodes, changes, stays = [], [], []
    for person in range(25):
        clock = 0
        for _ in range(rng.integers(1, 4)):
            began, t = clock + rng.integers(3), rng.integers(1, 15)
            episodes.append((person, began, rng.integers(t), t, rng.integers(3)))
            clock = began + t
        changes += [(person, start, rng.normal()) for start in {0, *rng.integers(50, size=8)}]
        stays.append((person, "own", 0, np.nan))
        for nurse in "ab":
            times = np.sort(rng.choice(50, 6, replace=False))
            stays += [(person, nurse, *spell) for spell in times.reshape(3, 2)]
    names = ["id began entry t d", "id start x", "id nurse start end"]
    return [
        pd.DataFrame(rows, columns=columns.split()).sample(frac=1, random_state=seed)
        for rows, columns in zip([episodes, changes, stays], names, strict=True)
    ]


def by_loop(episodes, changes, stays, breaks, split):
    changes, stays = list(changes.itertuples()), list(stays.itertuples())
    rows = []
    for episode in episodes.itertuples():
        months = []
        for month in range(episode.entry, episode.t):
            now = episode.began + month
            _, x = max((c.start, c.x) for c in changes if c.id == episode.id and c.start <= now)
            held = [s for s in stays if s.id == episode.id and s.start <= now and not s.end <= now]
            event = episode.d if month == episode.t - 1 else 0
            months.append((1 + sum(b <= month for b in breaks), x, event, [s.nurse for s in held]))
        for _, group in itertools.groupby(months, lambda month: month[: 2 if split else 1]):
            periods, xs, events, nurses = zip(*group, strict=True)
            time = collections.Counter(itertools.chain(*nurses))
            rows.append((episode.id, periods[0], len(periods), sum(events), xs[0], time))
    return rows


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("options", "breaks"),
    [({}, range(1, 15)), ({"width": 4}, [4, 8, 12]), ({"breaks": [0, 2, 7]}, [2, 7])],
)
def test_agrees_with_a_loop(options, breaks, split):
    episodes, changes, stays = histories(len(breaks))
    spells = {"id": "id", "origin": "began", "varying": changes, "members": stays, "unit": "nurse"}
    result = expand(episodes, entry="entry", split=split, **spells, **options)
    rows = []
    for row in result.itertuples():
        time = collections.Counter()
        for nurse, spent in zip(row.nurse, row.nurse_time, strict=True):
            time[nurse] += spent
        rows.append((row.id, row.period, row.exposure, row.d, row.x, time))
    assert rows == by_loop(episodes, changes, stays, breaks, split)


def test_rounding_never_adds_a_period():
    assert expand({"t": [2.1], "d": [1]}, width=0.7)["exposure"].tolist() == [0.7] * 3
    assert len(expand({"t": [0.1 + 0.2], "d": [1]}, width=0.1)) == 3
    assert len(expand({"t": np.float32([0.3]), "d": [1]}, width=0.1)) == 3
    assert expand({"t": [2.5], "d": [1]})["exposure"].tolist() == [1, 1, 0.5]


def test_competing_risks_put_no_event_first():
    events = expand({"t": [2, 1, 1], "d": ["moved", "stayed", "died"]}, censored="stayed")["d"]
    assert events.tolist() == ["stayed", "moved", "stayed", "died"]
    assert events.cat.categories.tolist() == ["stayed", "died", "moved"]
    assert expand({"t": [2, 1], "d": [2, 1]}, censored=1)["d"].tolist() == [0, 1, 0]


def test_dates_count_in_days_and_ids_match_by_label():
    began = pd.to_datetime(["2020-01-01"])
    episodes = {"id": [7.0], "began": began, "t": pd.to_timedelta([20], "D"), "d": [1]}
    changes = {"id": ["7"], "start": pd.to_datetime(["2020-01-08"]), "dose": [5]}
    with pytest.warns(ModelWarning, match="covers 1 of the periods"):
        result = expand(episodes, width=7, id="id", origin="began", varying=changes)
    assert result["dose"].tolist() == [pd.NA, 5, 5]
    assert result["exposure"].tolist() == [7, 7, 6]


def test_every_kind_of_table_gives_the_same_rows(tmp_path):
    frame = pd.DataFrame({"t": [2, 1], "d": [1, 0]}, index=[5, 5])
    frame.to_csv(tmp_path / "episodes.csv", index=False)
    arrow = pa.table(frame.to_dict("list"))
    polars = pytest.importorskip("polars").from_arrow(arrow)
    for table in (frame, frame.convert_dtypes(), arrow, polars, tmp_path / "episodes.csv"):
        assert expand(table)["d"].tolist() == [0, 1, 0]
    assert list(frame) == ["t", "d"]
    assert expand(frame.iloc[:0]).shape == (0, 4)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"t": [2, -1]}, {}, "'t' is negative in row 1 "),
        ({"t": [None, None]}, {}, "'t' is missing in rows 0, 1 "),
        ({"t": [0, 1]}, {}, "'t' is 0 in row 0 "),
        ({"t": ["2", "long"]}, {}, "not a finite number in row 1 "),
        ({"t": [1, 1e15]}, {}, "GB.*width="),
        ({"d": [1, None]}, {}, "'d' is missing in row 1 "),
        ({"d": [1, 2]}, {}, "Give censored="),
        ({"d": ["a", "b"]}, {"censored": "c"}, "does not occur"),
        ({"e": [0, 3]}, {"entry": "e"}, "not before 't' in row 1 "),
        ({"period": [1, 2]}, {}, "two columns called 'period'"),
        ({}, {"entry": "dd"}, "Did you mean 'd'"),
        ({}, {"width": 0}, "width="),
        ({}, {"breaks": [3, 2]}, "increasing"),
        ({"id": [1, 1], "o": [0, 1]}, {"id": "id", "origin": "o"}, "overlap in rows 0, 1 of the"),
        (
            {},
            {"id": "id", "varying": {"id": [2, 1, 1], "start": [0, 0, 0]}},
            "overlap in rows 1, 2",
        ),
        (
            {},
            {"id": "id", "varying": {"id": [1, 1], "start": [0, 1], "end": [2, 3]}},
            "overlap in rows 0, 1 of varying=",
        ),
        ({}, {"id": "id", "varying": {"id": [9], "start": [0]}}, "ids agree"),
        ({}, {"varying": {"id": [1], "start": [0]}}, "Give id="),
    ],
)
def test_bad_input_names_the_rows_or_the_option(columns, options, message):
    with pytest.raises(ModelError, match=message):
        expand({"id": [1, 2], "t": [2, 3], "d": [1, 0], **columns}, **options)
