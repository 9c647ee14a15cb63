"""Figures of Browne, Draper, Goldstein and Rasbash (2002) and Browne and Goldstein (2010)."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import Correlation, Variance

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")

SLOPES = "normexam ~ standlrt + (1 + standlrt | school)"
QUADRATIC = Variance("standlrt + I(standlrt ** 2)", link="identity")


@pytest.fixture(scope="module")
def exams(shared):
    return pd.read_csv(shared / "data" / "exams.csv")


def draws(formula, table, **options):
    return mmmc.Model(formula, table, priors="diffuse", **options).sample(seed=1).draws


def test_boys_vary_more_than_girls(exams):
    means = draws("normexam ~ sex", exams, variance=Variance("0 + sex", link="identity")).mean()
    np.testing.assert_allclose(means.iloc[2:], [1.052, 0.940], atol=0.005)


def test_the_quadratic_coefficient_is_often_negative_without_the_matrix_constraint(exams):
    negative = (draws(SLOPES, exams, variance=QUADRATIC)["varfn(I(standlrt ** 2))"] < 0).mean()
    assert 0.3 < negative < 0.5


def test_school_covariance_under_a_quadratic_variance(exams):
    estimates = mmmc.Model(SLOPES, exams, variance=QUADRATIC).maximize().summary()["estimate"]
    names = ["var(school)", "cov(school: Intercept, standlrt)", "var(school: standlrt)"]
    np.testing.assert_allclose(estimates[names], [0.091, 0.019, 0.014], atol=0.001)


def test_equal_correlation_within_schools(exams):
    found = draws("normexam ~ standlrt", exams, correlation=Correlation("1", within="school"))
    alpha = found["corfn(residual: Intercept)"]
    # The paper's means come from 1,000 iterations, on a file that differs a little from this one.
    assert 0.25 < (found["var(residual)"] < 0.657).mean() < 0.75
    assert 0.25 < (alpha < 0.277).mean() < 0.75
    assert alpha.std() == pytest.approx(0.050, rel=0.15)
