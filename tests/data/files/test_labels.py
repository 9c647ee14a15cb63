"""Labels that a model reads from a file are those that it would read from memory."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.cli import main
from support import names

FORMULA = "y ~ x + (1 | school)"


def relabelled(pupils, labels):
    return pupils.assign(school=np.array(labels.split())[pupils.school - 1])


@pytest.mark.parametrize("label", ["1.10", "2E3", "TRUE", "5.0", "2024-01-31", "NA"])
def test_a_fitted_unit_is_known_when_it_stands_alone_in_a_file(pupils, tmp_path, label):
    fit = mmmc.Model(FORMULA, relabelled(pupils, f"{label} b c d e f g h")).maximize()
    (path := tmp_path / "new.csv").write_text(f"x,school\n0,{label}\n")
    expected = fit.predict({"x": [0], "school": [label]}, new_units="error", seed=1)
    pd.testing.assert_frame_equal(fit.predict(path, new_units="error", seed=1), expected)


def test_a_fitted_date_is_known_beside_a_time_of_day(pupils):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(pupils.school, "D")
    fit = mmmc.Model(FORMULA, pupils.assign(school=days)).maximize()
    new = pd.DataFrame({"x": 0, "school": [days[0], days[0] + pd.Timedelta(hours=12)]})
    pd.testing.assert_frame_equal(fit.predict(new, seed=1)[:1], fit.predict(new[:1], seed=1))


def test_a_column_of_levels_still_serves_as_numbers(pupils, tmp_path):
    data = pupils.assign(dose=pupils.area % 3 / 2)
    data.to_csv(path := tmp_path / "data.csv", index=False)
    fit = mmmc.Model("y ~ C(dose) + x:dose + z:I(dose > 0.7) + (1 | school)", path).maximize()
    pd.testing.assert_frame_equal(fit.predict(path, seed=1), fit.predict(data, seed=1))


@pytest.mark.parametrize("term", ["(1 | school)", "(1 | mm(school, area))", "C(school)"])
def test_labels_that_are_one_number_are_never_merged_silently(pupils, tmp_path, term):
    data = relabelled(pupils, "3.1 3.2 3.3 3.4 3.5 3.6 3.7 3.10")
    data.to_csv(path := tmp_path / "data.csv", index=False)
    with pytest.raises(mmmc.ModelError, match=r"'3.10'.*text=\['school'\]"):
        mmmc.Model(f"y ~ {term}", path)
    assert mmmc.read_table(path, text=["school"]).school.nunique() == 8


def test_a_folder_keeps_padded_keys_and_the_order_of_categories(pupils, tmp_path):
    data = relabelled(pupils, "007 7 01 02 03 04 05 06")
    data["band"] = pd.Categorical(data.band, list("cab"))
    data.to_parquet(tmp_path, partition_cols=["school"])
    sources = [data, tmp_path, mmmc.read_table(tmp_path)]
    models = [mmmc.Model("y ~ band + (1 | school)", source) for source in sources]
    expected = models[0].maximize().effects("school")
    for model in models[1:]:
        assert names(model)[1:3] == ["band[T.a]", "band[T.b]"]
        pd.testing.assert_frame_equal(model.maximize().effects("school"), expected, atol=1e-5)


def test_numbers_that_are_mostly_absent_are_no_factor(pupils):
    gapped = pupils.assign(x=pupils.x.astype(str).where(pupils.index < 40, "n/a"))
    with pytest.raises(mmmc.ModelError, match="'n/a'"):
        mmmc.Model(FORMULA, gapped)


def test_slots_keep_the_spellings_of_their_shared_pool(tmp_path):
    path, formula = tmp_path / "data.csv", "y ~ (1 | mm(c1, c2))"
    path.write_text("y,c1,c2\n1,3.1,3.10\n2,3.2,3.2\n4,3.1,3.2\n")
    with pytest.raises(mmmc.ModelError, match=r"text=\['c1', 'c2'\]"):
        mmmc.Model(formula, path)
    path.write_text("y,c1,c2\n1,X,3.10\n2,3.10,3.2\n4,X,3.2\n")
    assert set(mmmc.Model(formula, path)._problem.design.terms[0].units) == {"X", "3.10", "3.2"}


def test_value_labels_cannot_split_or_invent_units(pupils, tmp_path):
    write, path = pytest.importorskip("pyreadstat").write_dta, tmp_path / "data.dta"
    data = pupils[["y", "school"]].assign(second=pupils.area - 11)
    labels = {0: "none", **{k: f"school {k % 7}" for k in range(1, 9)}}
    formula = "y ~ (1 | mm(school, second, empty=0))"
    write(data, path, variable_value_labels={"school": labels})
    with pytest.raises(mmmc.ModelError, match="school names its units and second numbers them"):
        mmmc.Model(formula, path)
    write(data, path, variable_value_labels={"school": labels, "second": labels})
    with pytest.warns(mmmc.ModelWarning, match="No slot of school holds '0'"):
        mmmc.Model(formula, path)
    model = mmmc.Model(formula.replace("0", "'none'"), path)
    assert len(model._problem.design.terms[0].units) == 8


def test_the_command_copies_ids_as_written(pupils, tmp_path, capsys):
    mmmc.Model("y ~ x", pupils).maximize().save(fit := tmp_path / "fit.mmmc")
    (new := tmp_path / "new.csv").write_text("id,x\n1.1,0\n1.10,1\n")
    assert main(["predict", str(fit), str(new), "--id", "id", "--format", "csv"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["id", "1.1", "1.10"]


@pytest.mark.parametrize("form", ["%d%b%Y:%H:%M:%S", "%d-%b-%y", "%m/%d/%Y %H:%M"])
def test_dates_left_as_text_are_refused_with_the_remedy(pupils, tmp_path, form):
    days = pd.Timestamp("2020-01-25") + pd.to_timedelta(pupils.school, "D")
    pupils.assign(day=days.dt.strftime(form)).to_csv(path := tmp_path / "data.csv")
    with pytest.raises(mmmc.ModelError, match="date_format="):
        mmmc.Model("y ~ as.numeric(day)", path)
    assert mmmc.read_table(path, date_format=form)["day"].tolist() == days.tolist()
