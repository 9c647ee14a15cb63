"""What a newcomer, often from R, gets wrong, and what they are then told."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import ModelError, ModelWarning, cli
from support import dense_x

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("formula", "family", "remedy"),
    [
        ("y ~ x + y", "gaussian", "y is also a predictor"),
        ("y ~ s(x)", "gaussian", r"write ns\("),
        ("y ~ I(0 < x < 1)", "gaussian", "join the comparisons with &"),
        ("y ~ d$x", "gaussian", "write x, not"),
        ("y ~ ifelse(is.na(x), 0, x)", "gaussian", "Rows with a missing value are dropped"),
        ("y ~ cut(x, quantile(x))", "gaussian", "include.lowest=TRUE"),
        ("y ~ relevel(sex, 'M')", "gaussian", "Did you mean 'm'"),
        ("y ~ log(z, 2, 3)", "gaussian", r"It is log\(x, base\)"),
        ("y ~ pi", "gaussian", "no column 'pi'"),
        ("Surv(z, area) ~ x", "gaussian", "person_period"),
        ("y ~ C(sex, levels=['M', 'f'])", "gaussian", "does not list 'm'"),
        ("y ~ (1 | cut(x, 5))", "gaussian", "beforehand"),
        ("y | weights(z) ~ x", "gaussian", "rows cannot be weighted"),
        ("cbind(y, z) ~ x", "gaussian", "mvbind"),
        ("I(school / area) ~ x", "binomial", "is a proportion"),
        ("y ~ x", "normal", "Did you mean 'gaussian'"),
    ],
)
def test_an_error_gives_the_remedy(pupils, formula, family, remedy):
    with pytest.raises(ModelError, match=remedy):
        mmmc.Model(formula, pupils, family)


def test_brackets_settle_what_in_tests_and_t_and_f_are_truth_values(pupils):
    terms = "I(x * (school %in% c(1, 2))) + I((2 * school) %in% c(2, 4)) + scale(z, scale=F)"
    found = dense_x(mmmc.Model(f"y ~ 0 + {terms}", pupils)._problem.design)
    first_two = pupils["school"] <= 2
    expected = [pupils["x"] * first_two, first_two, pupils["z"] - pupils["z"].mean()]
    np.testing.assert_allclose(found, np.column_stack(expected), atol=1e-12)


def test_a_classification_that_is_also_a_fixed_factor_is_doubted(pupils):
    for fixed, term in (("band", "band"), ("factor(school)", "school")):
        with pytest.warns(ModelWarning, match=rf"say nothing about var\({term}\)"):
            mmmc.Model(f"y ~ {fixed} + (1 | {term})", pupils)
    mmmc.Model("y ~ school + band + (1 | school) + (0 + x | band)", pupils)


def test_a_random_slope_on_a_calendar_year_is_doubted(pupils):
    data = pupils.assign(year=2000 + pupils["x"])
    with pytest.warns(ModelWarning, match=r"near 2002.*center\(year\)"):
        mmmc.Model("y ~ year + (year | school)", data)
    mmmc.Model("y ~ year + (center(year) | school) + (z | area)", data)


def test_ordered_words_are_not_sorted_in_silence(pupils):
    def model(labels, **options):
        data = pupils.assign(y=np.resize(labels, len(pupils)))
        return mmmc.Model("y ~ x", data, "ordinal", **options)

    words = ["low", "medium", "high"]
    with pytest.warns(ModelWarning, match="sorts as high, low, medium"):
        model(words)
    with pytest.warns(ModelWarning, match="y = '2', '5'"):
        model([1, 3, 4, 6])
    model(words, levels=words)
    for labels in (["A", "B", "C"], ["1 low", "2 medium", "3 high"], [0, 10, 20]):
        model(labels)


def test_a_float_slot_turned_to_text_does_not_double_the_units(pupils):
    data = pupils.assign(other=(9.0 - pupils["school"]).astype(str))
    data["both"] = data["school"].astype(str) + ";" + data["other"]
    for members in ("school, other", "both, sep=';'"):
        with pytest.raises(ModelError, match=r"both '1' and '1\.0'"):
            mmmc.Model(f"y ~ (1 | mm({members}))", data)


def test_a_membership_comes_from_a_builder(pupils):
    with pytest.raises(ModelError, match="from_long"):
        mmmc.Membership(pupils, row="school")


def test_an_index_is_not_mistaken_for_a_column_or_for_row_numbers(pupils):
    with pytest.raises(ModelError, match="reset_index"):
        mmmc.Model("y ~ (1 | school)", pupils.set_index("school"))
    twice = pd.concat([pupils, pupils])
    twice.iloc[120, 0] = np.inf
    with pytest.raises(ModelError, match=r"row 121 \(counting from 1\)"):
        mmmc.Model("y ~ x", twice)


def test_a_report_is_not_given_the_name_of_another_format(pupils, tmp_path, capsys):
    with pytest.raises(ModelError, match="web page"):
        mmmc.Model("y ~ x", pupils).maximize().report(tmp_path / "fit.pdf")
    assert cli.main(["fit", "absent.csv", "y ~ x", "--report", str(tmp_path / "fit.pdf")]) == 1
    assert "web page" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_formatted_numbers_never_become_a_factor(pupils, tmp_path):
    commas = [f"{value:.2f}".replace(".", ",") for value in pupils["x"]]
    path = tmp_path / "pupils.csv"
    pupils.assign(x=["n/a", *commas[1:]]).to_csv(path, sep=";", index=False)
    for formula in ("y ~ x", "y ~ I(x)"):
        with pytest.raises(ModelError, match=r"has 'n/a' in row 1 .*missing="):
            mmmc.Model(formula, path)
    for text in (commas, [f"{k}%" for k in range(120)], [f"${k},000" for k in range(120)]):
        with pytest.raises(ModelError, match="Convert them to plain numbers"):
            mmmc.Model("y ~ x", pupils.assign(x=text))
    assert "x[T.20%]" in str(mmmc.Model("y ~ x", pupils.assign(x=["10%", "20%"] * 60)))
