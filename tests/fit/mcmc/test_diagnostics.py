"""The engine's convergence diagnostics against ArviZ's."""

import numpy as np
import pytest
from mmmc_rs._engine import diagnose
from scipy.signal import lfilter

az = pytest.importorskip("arviz")

KINDS = {
    "independent": lambda noise: noise,
    "antithetic": lambda noise: lfilter([1], [1, 0.8], noise),
    "correlated": lambda noise: lfilter([1], [1, -0.7], noise),
    "slow": lambda noise: lfilter([1], [1, -0.995], noise),
    "heavy_tailed": lambda noise: np.exp(5 * noise),
    "far_from_zero": lambda noise: 1e4 + noise,
    "tied": np.round,
    "binary": lambda noise: (noise > 0.3).astype(float),
    "apart": lambda noise: noise + np.arange(len(noise))[:, None],
    "unequal_spread": lambda noise: noise * (1 + 3 * np.arange(len(noise)))[:, None],
}


def diagnose_one(draws):
    found = diagnose(np.ascontiguousarray(draws[:, :, None]), 1)
    return {name: values[0] for name, values in found.items()}


def by_arviz(draws):
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "mcse": az.mcse(draws, method="mean"),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail"),
            "r_hat": az.rhat(draws, method="rank"),
        }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(2, 4), (3, 5), (4, 11), (3, 67), (4, 500), (2, 3001)], ids=str)
def test_diagnostics_match_arviz(kind, shape):
    draws = KINDS[kind](np.random.default_rng(1).normal(size=shape))
    assert diagnose_one(draws) == pytest.approx(by_arviz(draws), rel=1e-9, nan_ok=True)


def test_one_chain_is_compared_with_its_own_other_half():
    draws = np.random.default_rng(2).normal(size=(1, 1000))
    assert diagnose_one(draws)["r_hat"] == pytest.approx(1, abs=0.01)
    draws[:, 500:] += 2
    found, expected = diagnose_one(draws), by_arviz(draws)
    assert found.pop("r_hat") > 1.3
    assert found == pytest.approx({name: expected[name] for name in found}, rel=1e-9)


def test_constant_draws_have_no_error_and_no_r_hat():
    draws = np.full((2, 51), 0.1)
    found = diagnose_one(draws)
    assert found["mcse"] == 0
    assert found == pytest.approx(by_arviz(draws), nan_ok=True)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_non_finite_draw_spoils_only_its_own_parameter(bad):
    draws = np.random.default_rng(3).normal(size=(2, 41, 2))
    draws[1, 20, 0] = bad
    for values in diagnose(draws, 1).values():
        assert np.isnan(values).tolist() == [True, False]


@pytest.mark.parametrize("length", [0, 1, 3])
def test_too_few_draws_give_nan(length):
    found = diagnose_one(np.random.default_rng(4).normal(size=(2, length)))
    assert np.isnan(list(found.values())).tolist() == [True] * 4


def test_each_parameter_is_diagnosed_alone_on_any_number_of_threads():
    draws = np.random.default_rng(5).normal(size=(3, 100, 7)).cumsum(axis=1)
    together = diagnose(draws, 2)
    for k in range(7):
        assert diagnose_one(draws[:, :, k]) == {name: together[name][k] for name in together}
