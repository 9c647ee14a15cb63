"""How variance functions, correlations and maps are read, and which mistakes are refused."""

import json

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import Correlation, ModelError, ModelWarning, Variance, cli
from mmmc_rs.data.sources import load_table
from mmmc_rs.design.encoder import Encoder
from scipy import sparse
from support import assert_same_spec, dense_z, names, spec

EDGES = pd.DataFrame({"from": [11, 12, 13, 14], "to": [12, 13, 14, 15]})
DECAY = {"along": "z", "within": "school", "link": "log"}


@pytest.fixture
def mapped(pupils):
    """Areas 11 to 15 lie in a line, and 16 is an island."""
    area = pupils.area
    return pupils.assign(
        n1=np.where(area.between(12, 15), area - 1, 0), n2=np.where(area < 15, area + 1, 0)
    )


def residual(formula, **options):
    return {"correlation": {"residual": Correlation(formula, **options)}}


def school(formula, **options):
    return {"correlation": {"school": Correlation(formula, **options)}}


def test_parameters_are_named_for_their_term_and_column(pupils):
    model = mmmc.Model(
        "y ~ 1 + (1 | school) + (1 + x | area)",
        pupils,
        variance={"residual": "sex", "school": "school", "area": "I(area > 13)"},
        correlation={
            "school": Correlation("0 + I(1 / distance)", along="school"),
            "residual": Correlation("0 + distance", **DECAY),
        },
    )
    assert names(model)[1:] == [
        *("varfn(school: Intercept)", "varfn(school: school)", "corfn(school: I(1 / distance))"),
        *("var(area)", "var(area: x)", "cov(area: Intercept, x)", "varfn(area: I(area > 13))"),
        *("varfn(Intercept)", "varfn(sex[T.m])", "corfn(residual: distance)"),
    ]
    assert "0 + distance, log link, along z, within school" in repr(model)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
def test_results_do_not_depend_on_the_units_of_measurement(pupils):
    options = {"variance": "x", **residual("0 + distance", **DECAY)}
    rescaled = pupils.assign(y=pupils.y * 1e3, x=pupils.x * 1e5 + 7e6, z=pupils.z * 1e-4)
    one, other = (
        mmmc.Model("y ~ 1", table, **options).sample(seed=1, threads=1).summary().iloc[2:]
        for table in (pupils, rescaled)
    )
    assert (abs(other["mean"] * [1e5, 1e-4] - one["mean"]) < 6 * one["mcse"]).all()


def test_trained_functions_survive_as_plain_data(pupils):
    model = mmmc.Model("y ~ (1 + scale(x) | residual)", pupils, **residual("distance", **DECAY))
    info = model._problem.info
    state = info.encoder.to_state()
    state |= json.loads(json.dumps({key: state[key] for key in ("variances", "correlations")}))
    encoder = Encoder.from_state(info.formula.right, state)
    values = dict(zip(names(model)[1:], [2, 0.5, -0.3, -0.2, [-1.5]], strict=True))
    new = load_table({"x": [0.0, 5.0], "distance": [1.0, 2.0]}, ["x", "distance"])
    z = (np.array([0, 5]) - pupils.x.mean()) / pupils.x.std()
    found = encoder.variance_functions["residual"].evaluate(new, values)
    np.testing.assert_allclose(found, 2 - 0.6 * z + 0.5 * z**2)
    found = encoder.correlation_functions["residual"].evaluate(
        new, values | {names(model)[4]: [-0.2]}
    )
    np.testing.assert_allclose(found, np.exp([[-1.7, -3.2]]))


def test_clusters_with_one_pattern_share_a_shape_whatever_the_order_of_rows():
    table = pd.DataFrame({"g": np.arange(400) // 4, "t": np.tile([0.1, 0.2, 0.5, 0.9], 100)})
    table = table.assign(t=table.t + table.g, y=np.sin(table.index)).sample(frac=1, random_state=1)
    model = mmmc.Model("y ~ 1", table, **residual("0 + I(1 / distance)", along="t", within="g"))
    assert spec(model)["family"]["covariance"]["among"]["repeats"].tolist() == [100]


def test_a_long_series_needs_no_dense_block_and_a_huge_block_is_refused():
    table = {"t": np.arange(100_000), "y": np.sin(np.arange(100_000))}
    model = mmmc.Model("y ~ 1", table, **residual("0 + distance", along="t", link="log"))
    assert len(spec(model)["family"]["covariance"]["among"]["correlation"]["later"]) == 99_999
    with pytest.raises(ModelError, match=r"100,000 in its largest block.*GB"):
        mmmc.Model("y ~ 1", table, **residual("0 + I(1 / distance)", along="t"))


def test_hundreds_of_group_variances_stay_sparse():
    table = {"g": np.arange(6000) % 300, "y": np.sin(np.arange(6000))}
    model = mmmc.Model("y ~ 1", table, variance="C(g)")
    assert len(spec(model)["family"]["covariance"]["among"]["linear"]["basis"]["values"]) == 300
    assert "and 298 more" in repr(model)


def test_pairs_of_rows_are_named_by_along_or_by_the_index():
    table = pd.DataFrame({"g": [1, 1, 1, 2, 2], "on": list("abcba"), "y": [1, 3, 2, 5, 4.0]})
    by_value = residual("1", along="on", within="g", pairs={"i": ["a"], "j": ["b"]})
    by_index = residual("1", pairs={"i": [0, 3], "j": [1, 4]})
    for options, classes in ((by_value, [0, 0, 1, 1]), (by_index, [0])):
        among = spec(mmmc.Model("y ~ 1", table, **options))["family"]["covariance"]["among"]
        assert among["classes"].tolist() == classes


def test_a_table_of_units_stands_in_for_the_rows(pupils):
    units = pd.DataFrame({"school": range(9, 0, -1), "east": np.sqrt(range(9, 0, -1))})
    options = {"along": "east", "link": "log"}
    table = pupils.assign(east=np.sqrt(pupils.school))
    assert_same_spec(
        mmmc.Model("y ~ (1 | school)", table, **school("distance", **options)),
        mmmc.Model("y ~ (1 | school)", pupils, **school("distance", units=units, **options)),
    )


def test_slots_edges_and_matrices_give_the_same_map(mapped):
    slots = mmmc.Model("y ~ (1 | car(area, neighbours=[n1, n2], empty=0))", mapped)
    matrix = sparse.diags_array([[1.0, 1, 1, 1, 0]] * 2, offsets=[-1, 1]).tocsr()
    both = pd.concat([EDGES, EDGES.rename(columns={"from": "to", "to": "from"})])
    for given in (EDGES, both, matrix, (matrix[::-1, ::-1], list(range(16, 10, -1)))):
        assert_same_spec(
            slots, mmmc.Model("y ~ (1 | car(area))", mapped, neighbours={"area": given})
        )
    assert "area_car is 0 in 1 area without neighbours: 16" in repr(slots)


def test_terms_with_one_id_become_one_term_over_the_shared_units():
    table = {"y": [1, 4, 2, 3.0], "a": ["p", "q", "r", "p"], "b": ["q", "q", "s", None]}
    model = mmmc.Model("y ~ (1 | person | a) + (1 | person | b)", table)
    assert names(model)[1:4] == ["var(person: a)", "var(person: b)", "cov(person: a, b)"]
    expected = [[1, 0, 0, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 1]]
    assert dense_z(model).tolist() == expected


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 | school)", residual("1", within="school"), "from the random intercept of school"),
        ("(1 | school)", school("1"), "equal correlation of school from the intercept"),
        ("(1 + sex | residual)", {}, "more parameters than the data can identify"),
    ],
)
def test_models_that_are_not_identified_warn(pupils, terms, options, message):
    with pytest.warns(ModelWarning, match=message):
        mmmc.Model(f"y ~ {terms}", pupils, **options)


LOPSIDED = {"a": [1, 2], "b": [2, 1], "near": [1.0, 2.0]}
SIGNED = {"a": [1, 2], "b": [2, 3], "near": [1.0, -1.0]}


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("1", residual("0 + I(1 / distance)", along="area", within="school"), "area is repeated"),
        ("1", residual("0 + distance", along="area", link="log"), "makes their correlation 1"),
        ("1", residual("distance"), "needs along="),
        ("1", residual("0 + z", along="z"), "is in distance and the columns of pairs="),
        ("1", residual("1", within="z"), "has no pairs"),
        ("(1 | school)", school("0 + distance", along="z"), "z varies within school 1"),
        ("(1 | school)", school("0 + near", pairs=LOPSIDED), "not symmetric"),
        ("(1 | school)", school("0 + near", pairs=SIGNED, link="log"), "Found no coefficients"),
        ("(1 | mm(school, area))", school("distance", along="z"), "Pass units="),
        ("(1 | school)", {"variance": {"shool": "x"}}, "Did you mean 'school'"),
        ("1", {"variance": Variance("0 + x", link="identity")}, "positive in every row"),
        ("1", {"variance": "x + I(2 * x)"}, r"varfn\(I\(2 \* x\)\) cannot be estimated"),
        ("(1 + x | residual)", {"variance": "x"}, "not both"),
        ("1", {"correlation": {"residual": "1"}}, "takes an mmmc_rs.Correlation"),
        ("(1 | car(area))", {}, "needs its neighbours once"),
        ("(1 | car(area, neighbours=[n1, n2]))", {}, "empty=0"),
        ("(1 | car(area, neighbours=n1, empty=0))", {}, "area 12 lists 11, and 11 does not"),
        ("(1 | car(area, neighbours=area))", {}, "its own neighbour"),
        ("(1 | car(area))", {"neighbours": {"area": np.eye(3)}}, "there are 6 labels"),
        ("(1 | p | area) + (x | p | school)", {}, "need the same effects"),
    ],
)
def test_mistakes_are_explained(mapped, terms, options, message):
    with pytest.raises(ModelError, match=message):
        mmmc.Model(f"y ~ {terms}", mapped, **options)


@pytest.mark.parametrize("options", [{"variance": "x"}, residual("1", within="school")])
def test_counts_have_no_residuals_to_model(pupils, options):
    with pytest.raises(ModelError, match="poisson model has no"):
        mmmc.Model("area ~ x", pupils, "poisson", **options)


def test_the_command_takes_functions_and_maps(pupils, tmp_path, capsys):
    pupils.to_csv(tmp_path / "pupils.csv")
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    arguments = [
        *("describe", str(tmp_path / "pupils.csv"), "y ~ x + (1 | school) + (1 | car(area))"),
        *(
            "--variance",
            "sex",
            "link=identity",
            "--neighbours",
            "area",
            str(tmp_path / "edges.csv"),
        ),
        *("--correlation", "0 + distance", "along=x,z", "within=band", "link=log"),
        *("--correlation", "0 + I(1 / distance)", "term=school", "along=school"),
    ]
    assert cli.main(arguments) == 0
    output = capsys.readouterr().out
    for text in ("sex, identity link", "along x and z, within band", "corfn(school)", "area_car"):
        assert text in output
