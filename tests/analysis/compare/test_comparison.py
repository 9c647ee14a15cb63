"""Likelihood-ratio and Wald tests."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.cli import main
from scipy import stats


def fit(right, data, **options):
    return mmmc.Model(f"y ~ {right}", data).maximize(**options)


@pytest.mark.parametrize(
    ("small", "large", "dfs"),
    [
        ("x + (1 | school)", "x + band + (1 | school)", [2]),
        ("1", "1 + (1 | school)", [0, 1]),
        ("x + (1 | school)", "x + (1 + z | school)", [1, 2]),
    ],
)
def test_a_new_variance_is_tested_by_a_mixture(pupils, small, large, dfs):
    a, b = fit(small, pupils), fit(large, pupils)
    table = mmmc.compare(b, a)
    chi2 = 2 * (b.loglik - a.loglik)
    assert list(table.index) == [f"y ~ {small}", f"y ~ {large}"]
    assert table.chi2.iloc[1] == pytest.approx(chi2)
    assert table.p.iloc[1] == pytest.approx(np.mean([df and stats.chi2.sf(chi2, df) for df in dfs]))


def test_models_that_do_not_nest_get_no_p(pupils):
    table = mmmc.compare(one=fit("x", pupils), other=fit("z + sex", pupils))
    assert table.p.isna().all() and table.test["other"] == "not nested"


def test_fits_that_cannot_be_compared_are_refused(pupils):
    gappy = pupils.assign(z=pupils.z.where(pupils.index > 0))
    restricted = fit("x + (1 | school)", pupils, reml=True)
    for pair, message in [
        ((fit("x", gappy), fit("x + z", gappy)), "different rows"),
        ((fit("x", pupils[1:]), fit("x + z", pupils[:-1])), "different rows"),
        ((restricted, fit("x + z + (1 | school)", pupils, reml=True)), "different fixed parts"),
        ((restricted, fit("x", pupils)), "different likelihoods"),
        ((restricted,), "two or more"),
    ]:
        with pytest.raises(mmmc.ModelError, match=message):
            mmmc.compare(*pair)
    assert mmmc.compare(restricted, fit("x", pupils, reml=True)).p.iloc[1] < 0.01


def test_wald_tests_do_not_depend_on_the_coding(pupils):
    treatment, means = (fit(f"{c} + band + (1 | school)", pupils) for c in "10")
    joint = treatment.wald("band[T.b]", "band[T.c]")
    same = means.wald({"band[a]": 1, "band[b]": -1}, {"band[b]": 1, "band[c]": -1})
    np.testing.assert_allclose(joint, same, rtol=1e-6)
    assert joint.p == pytest.approx(stats.chi2.sf(joint.chi2, 2))
    row = treatment.summary().loc["band[T.b]"]
    assert treatment.wald("band[T.b]", value=1).chi2 == pytest.approx(
        ((row.estimate - 1) / row.se) ** 2
    )
    with pytest.raises(mmmc.ModelError, match="follows from the others"):
        treatment.wald("band[T.b]", {"band[T.b]": 2})
    with pytest.raises(mmmc.ModelError, match="Did you mean"):
        treatment.wald("band[b]")


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_command_prints_the_same_fit(pupils, tmp_path, capsys, method):
    pupils.to_csv(path := tmp_path / "pupils.csv", index=False)
    assert main(["fit", str(path), "y ~ x + (1 | school)", "--method", method]) == 0
    assert capsys.readouterr().out == f"{fit('x + (1 | school)', pupils, reml=method == 'reml')}\n"


@pytest.mark.parametrize(
    ("small", "large", "variances", "nested"),
    [
        ("(1 | mm(school, area))", "x + (1 | mm(school, area, weights=[z, 1]))", [None] * 2, False),
        ("(1 | mm(school, area))", "x + (1 + z | mm(school, area))", [None] * 2, True),
        ("offset(z)", "x", [None] * 2, False),
        ("offset(z)", "z", [None] * 2, True),
        ("1", "x", ["z", mmmc.Variance("z", link="identity")], False),
        ("(1 | school)", "(1 | school)", [None, {"school": "I(school > 4)"}], True),
    ],
)
def test_nesting_is_more_than_shared_names(pupils, small, large, variances, nested):
    pairs = zip((small, large), variances, strict=True)
    fits = [mmmc.Model(f"y ~ {right}", pupils, variance=v).maximize() for right, v in pairs]
    assert (mmmc.compare(*fits)["test"].iloc[1] != "not nested") == nested
