"""The classification diagram follows the data's structure."""

import itertools
import json

import mmmc_rs as mmmc
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from mmmc_rs.design.checks import hierarchy
from mmmc_rs.report.plots.diagram import boxes
from support import with_response

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")

ROW = np.arange(240)
RNG = np.random.default_rng(0)
COLUMNS = {
    "pupil": ROW // 2,
    "room": ROW // 12,
    "school": ROW // 48,
    "alias": 9 - ROW // 48,
    "rater": ROW % 7,
    "area": RNG.integers(3, size=120)[ROW // 2] + 3 * (ROW // 48),
    "row": ROW,
    **{f"tutor{k}": RNG.integers(9, size=120)[ROW // 2] for k in (1, 2)},
    **{f"nurse{k}": RNG.integers(4, size=240) + 4 * (ROW // 48) for k in (1, 2)},
    **{f"mate{k}": k + 2 * (ROW // 48) for k in (1, 2)},
}


def build(*terms):
    return with_response(" + ".join(["1", *(f"(1 | {term})" for term in terms)]), COLUMNS)


def arrows(model):
    info = model._problem.info
    saved = json.loads(json.dumps(info.hierarchy))
    return {
        f"{'='.join(lower.names)} {'>>' if box.multiple else '>'} {'='.join(box.names)}".replace(
            "observations ", ""
        )
        for box in boxes(saved, info.rows)
        for lower in box.below
    }


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([], set()),
        (["school", "pupil", "room"], {"> pupil", "pupil > room", "room > school"}),
        (["school", "rater"], {"> school", "> rater"}),
        (["room", "area", "school"], {"> room", "> area", "room > school", "area > school"}),
        (["school", "alias", "room"], {"> room", "room > school=alias"}),
        (["mm(nurse1, nurse2)", "school"], {">> nurse", "nurse > school"}),
        (["mm(tutor1, tutor2)", "pupil"], {"> pupil", "pupil >> tutor"}),
        (["mm(tutor1, tutor2)", "rater"], {"> rater", ">> tutor"}),
        (["mm(tutor1, tutor2)", "row"], {"> row", ">> tutor"}),
        (["mm(mate1, mate2)", "school"], {">> mate", "mate > school"}),
    ],
)
def test_arrows_follow_the_data_in_any_order_of_terms(terms, expected):
    for order in [terms] if "alias" in terms else itertools.permutations(terms):
        assert arrows(build(*order)) == expected


def test_poultry_is_drawn_as_in_the_paper(shared):
    parents = ", ".join(f"parent{k}" for k in range(1, 7))
    formula = f"salmonella ~ (1 | house) + (1 | farm) + (1 | mm({parents}, empty=0))"
    model = mmmc.Model(formula, shared / "data" / "poultry.csv", "binomial")
    assert arrows(model) == {"> house", "house > farm", ">> parent"}


def test_one_late_row_breaks_nesting(monkeypatch):
    monkeypatch.setattr(hierarchy, "_FIRST_ROWS", 50)
    columns = {"room": ROW // 12, "school": np.append(ROW[:-1] // 48, 0)}
    assert arrows(with_response("(1 | room) + (1 | school)", columns)) == {"> room", "> school"}


def test_partitioned_data_claim_no_nesting(growth, tmp_path):
    growth.assign(region=growth.school // 8).to_parquet(tmp_path / "part.parquet")
    model = mmmc.Model("y ~ (1 | school) + (1 | region)", tmp_path)
    assert arrows(model) == {"> school", "> region"}
    assert "Nesting unknown" in [text.get_text() for text in model.plot_diagram().texts]


def test_boxes_count_units_and_arrows_double_for_multiple_membership():
    ax = pyplot.subplots()[1]
    assert build("room", "mm(nurse1, nurse2)").plot_diagram(ax=ax) is ax
    assert [text.get_text() for text in ax.texts] == [
        *("observations", "240 rows", "room", "20 units"),
        *("nurse", "20 units\n1 to 2 a row"),
    ]
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 3


def test_no_box_touches_another_or_blocks_an_arrow_that_skips_its_level():
    terms = ["pupil", "room", "school", "area", "rater", "mm(nurse1, nurse2)", "mm(tutor1, tutor2)"]
    ax = build(*terms).plot_diagram()
    shapes = [p.get_bbox().padded(-0.01) for p in ax.patches if isinstance(p, FancyBboxPatch)]
    passing = [line.get_path() for line in ax.lines]
    assert len(shapes) == 8 and passing
    assert not any(a.overlaps(b) for a, b in itertools.combinations(shapes, 2))
    assert not any(
        line.intersects_bbox(shape, filled=False) for line in passing for shape in shapes
    )
