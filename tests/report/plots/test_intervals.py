"""Forest, caterpillar and normal quantile plots draw the numbers of the tables."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from mmmc_rs.report.plots.canvas import Canvas, label
from mmmc_rs.report.plots.intervals import caterpillar, forest
from scipy import stats


def ticks(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def segments(ax):
    return np.array(ax.collections[0].get_segments())


def test_forest_shows_the_slopes_as_summarised(fit):
    ax, table = fit.plot_forest(level=0.8), fit.summary(level=0.8).loc[["x", "sex[T.m]"]]
    assert ticks(ax) == list(table.index)
    np.testing.assert_allclose(segments(ax)[:, :, 0], table[["lower", "upper"]])
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], table.iloc[:, 0])
    assert "80%" in ax.get_xlabel()


def test_a_star_is_any_text_and_brackets_are_literal(estimate):
    chosen = ticks(estimate.plot_forest(["var(*", "sex[*]", "var(school:x)"]))
    assert chosen == ["var(school)", "var(school: x)", "sex[T.m]"]


def test_an_infinite_limit_runs_to_the_edge():
    table = pd.DataFrame({"estimate": [1, 0], "lower": [0.5, 0], "upper": [np.inf, np.nan]})
    ax = forest(table, 0.95, Canvas())
    assert ax.collections[0].get_segments()[0][1, 0] == ax.get_xlim()[1] > 1


def test_caterpillar_ranks_the_chosen_effect(fit):
    ax = fit.plot_caterpillar("school", effect="x", level=0.5)
    table = fit.effects("school", level=0.5).xs("x", level="effect").sort_values("mean")
    np.testing.assert_allclose(segments(ax)[:, :, 1], table[["lower", "upper"]])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table["mean"])


def test_thirty_thousand_units_keep_every_mean_and_name_the_extremes():
    mean = np.linspace(-3, 3, 30_000)
    table = pd.DataFrame({"mean": mean, "lower": mean - 1, "upper": mean + 2})
    ax = caterpillar(table, "", 0.95, Canvas())
    ranks = segments(ax)[:, 0, 0]
    assert (len(ranks), ranks[0], ranks[-1]) == (200, 1, 30_000)
    assert len(ax.lines[0].get_ydata()) == 30_000
    assert [text.get_text() for text in ax.texts] == [
        "10,000 intervals above zero\nHighest: 29999, 29998, 29997",
        "5,000 intervals below zero\nLowest: 0, 1, 2",
    ]


def test_few_units_are_named_from_the_highest(pupils):
    fit = mmmc.Model("y ~ x + (1 | school:sex)", pupils).maximize()
    table = fit.effects("school:sex").sort_values("mean", ascending=False)
    assert ticks(fit.plot_caterpillar("school:sex")) == [f"{a}:{b}" for a, b in table.index]


def test_quantile_plot_pairs_sorted_effects_with_normal_scores(fit):
    points, line = fit.plot_qq("school").lines
    effects = np.sort(fit.effects("school")["mean"].iloc[::2])
    scores = stats.norm.ppf(stats.mstats.plotting_positions(effects, 3 / 8, 3 / 8))
    np.testing.assert_allclose(points.get_ydata(), effects)
    np.testing.assert_allclose(points.get_xdata(), scores)
    through = np.interp(stats.norm.ppf([0.25, 0.75]), *line.get_data())
    np.testing.assert_allclose(through, np.quantile(effects, [0.25, 0.75]))


def test_given_axes_are_used_and_no_figure_is_opened(estimate):
    figure, (a, b, c, d) = pyplot.subplots(4)
    assert estimate.plot_forest(ax=a) is a
    assert estimate.plot_caterpillar("school", ax=b) is b
    assert estimate.plot_qq("school", ax=c) is c
    assert estimate.plot_variance(ax=d) is d
    assert pyplot.get_fignums() == [figure.number]


def test_a_long_label_keeps_both_ends():
    lines = label("first " + "word " * 100 + "last").split("\n")
    assert len(lines) == 3 and max(map(len, lines)) <= 40
    assert lines[0].startswith("first") and lines[-1].endswith("last")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.plot_forest("sx[T.m]"), "Did you mean 'sex"),
        (lambda fit: fit.plot_forest([]), "at least one"),
        (lambda fit: fit.plot_forest(level=95), "between 0 and 1"),
        (lambda fit: fit.plot_forest(ax=pyplot.subplots(2)[1]), "one matplotlib Axes"),
        (lambda fit: fit.plot_caterpillar("schol"), "Did you mean 'school'"),
        (lambda fit: fit.plot_qq("school", effect="age"), "no effect 'age'"),
    ],
)
def test_mistakes_are_explained(estimate, call, message):
    with pytest.raises(mmmc.ModelError, match=message):
        call(estimate)
