"""Only likelihoods of the same observations are compared."""

import mmmc_rs as mmmc
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings(
    "ignore::mmmc_rs.ModelWarning", "ignore::mmmc_rs.ConvergenceWarning"
)
SHORT = {"draws": 60, "chains": 2, "seed": 1}
METHODS = {
    "maximize": lambda model: model.maximize(),
    "sample": lambda model: model.sample(**SHORT),
    "cross_validate": lambda model: model.cross_validate(folds=2, **SHORT),
}


@pytest.fixture
def data(pupils):
    k = np.digitize(pupils["y"], [6, 7.5])
    marks = np.array(["low", "mid", "high"])[k]
    return pupils.assign(k=k, n=2, m=5, mark=marks, event=k // 2, seen=0, top=1 * (pupils["y"] > 8))


def compared(data, method, *models):
    built = [mmmc.Model(f"{left} ~ x", data, family) for left, family in models]
    return mmmc.compare(*map(METHODS[method], built))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (("k | trials(n)", "binomial"), ("k | trials(m)", "binomial"), "trials"),
        (("event", "binomial"), ("event | trials(m)", "binomial"), "trials"),
        (("k", "ordinal"), ("k | trials(n)", "binomial"), "trials"),
        (("k", "ordinal"), ("event", "ordinal"), "responses"),
        (("k", "poisson"), ("I(2 * k)", "poisson"), "responses"),
        (("z", "gaussian"), ("log(z)", "gaussian"), "responses"),
        (("y", "gaussian"), ("y | cens(top)", "gaussian"), "responses"),
        (("y", "gaussian"), ("mvbind(y, z)", "gaussian"), "responses"),
    ],
)
def test_other_responses_or_trials_are_refused(data, method, one, other, words):
    with pytest.raises(mmmc.ModelError, match=words):
        compared(data, method, one, other)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("k | trials(m)", "binomial"), ("cbind(m - k, k)", "binomial")),
        (("event", "binomial"), ("event | trials(1)", "binomial")),
        (("y", "gaussian"), ("y | cens(seen)", "gaussian")),
        (("mvbind(y, z)", "gaussian"), ("mvbind(z, y)", "gaussian")),
    ],
)
def test_one_response_written_in_two_ways_has_one_likelihood(data, one, other):
    assert np.ptp(compared(data, "maximize", one, other)["loglik"]) < 1e-5


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("k", "ordinal"), ("mark", "multinomial")),
        (("k | trials(m)", "binomial"), ("cbind(k, m - k)", "multinomial")),
        (("k | trials(m)", "binomial"), ("k", "poisson")),
        (("I(k + 1)", "ordinal"), ("I(k + 1)", "poisson")),
    ],
)
def test_families_of_the_same_outcomes_are_ranked(data, one, other):
    assert compared(data, "sample", one, other)["elpd_diff"].iloc[1] < 0
