"""Predictive checks compare like with like, in every family."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.report.plots.predictive import replicate
from mmmc_rs.report.plots.smoothing import density

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")


def sampled(formula, data, family="gaussian"):
    return mmmc.Model(formula, data, family).sample(draws=100, warmup=100, chains=1, seed=1)


def test_a_statistic_is_compared_with_its_replicates(posterior, growth):
    ax = posterior.plot_predictive(statistic=np.std, draws=40, seed=2)
    replicated = posterior.predictive_draws(draws=40, seed=2).std(axis=1)
    observed = growth.y.std(ddof=0)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(observed)
    assert ax.get_title("left").startswith(f"{np.sum(replicated >= observed)} of 40 replicates")
    assert ax.get_xlabel() == "std(y)"


def test_densities_are_of_the_response_and_of_each_replicate(posterior, growth):
    *faint, bold = posterior.plot_predictive(draws=5).lines
    drawn = posterior.predictive_draws(draws=5)
    limits = min(drawn.min(), growth.y.min()), max(drawn.max(), growth.y.max())
    for line, values in zip([bold, *faint], [growth.y.to_numpy(), *drawn], strict=True):
        np.testing.assert_allclose(line.get_data(), density(values, limits))


def test_new_rows_without_a_response_or_a_unit_are_left_out(posterior, growth):
    rows = growth.head(6).assign(y=[np.nan, 1, 2, 3, 4, 5], school=[1, 1, 99, None, 2, 2])
    found = replicate(posterior._fit, rows, response=None, draws=3)
    np.testing.assert_array_equal(found.observed, [1, 2, 4, 5])
    drawn = posterior.predictive_draws(rows, draws=3)
    np.testing.assert_array_equal(found.replicates, drawn[:, [1, 2, 4, 5]])


@pytest.mark.parametrize(
    ("left", "family"), [("sex", "binomial"), ("band", "ordinal"), ("band", "multinomial")]
)
def test_categories_have_their_observed_and_replicated_frequencies(pupils, left, family):
    data = pupils.assign(x=pupils.x.where(pupils.index > 4))
    ax = sampled(f"{left} ~ x", data, family).plot_predictive()
    counts = data.dropna()[left].value_counts().sort_index()
    assert [text.get_text() for text in ax.get_xticklabels()] == list(counts.index)
    assert [bar.get_height() for bar in ax.patches] == list(counts)
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), counts, atol=3)


def test_too_many_zeros_for_a_poisson_model_stand_out():
    y = np.append(np.zeros(40), np.random.default_rng(1).poisson(6, 80))
    ax = sampled("y ~ 1", {"y": y}, "poisson").plot_predictive()
    heights = [bar.get_height() for bar in ax.patches]
    assert heights[0] == np.sum(y == 0) > 4 * ax.collections[0].get_segments()[0][1, 1]
    assert sum(heights) == len(y)


def test_each_of_several_responses_is_checked_where_it_was_observed(pupils):
    data = pupils.assign(z=pupils.z.where(pupils.index > 9))
    found = replicate(sampled("mvbind(y, z) ~ 1", data)._fit, response="z", draws=20)
    np.testing.assert_array_equal(found.observed, pupils.z[10:])
    assert found.replicates.shape == (20, 110)
    assert found.replicates.mean() == pytest.approx(data.z.mean(), abs=0.1)


def test_mistakes_are_explained(posterior, growth, pupils):
    for options, message in [
        ({"statistic": "sd"}, "takes a function"),
        ({"statistic": np.sort}, "one finite number"),
        ({"response": "x"}, "no response 'x'"),
        ({"data": growth.assign(y=np.nan)}, "No row has"),
    ]:
        with pytest.raises(mmmc.ModelError, match=message):
            posterior.plot_predictive(draws=2, **options)
    with pytest.raises(mmmc.ModelError, match="censored"):
        sampled("y | cens(c) ~ 1", pupils.assign(c=pupils.school % 2)).plot_predictive()
