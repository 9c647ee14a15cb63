"""The Python code in the README and the manual runs as written, and prints what is shown."""

import re
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
import pytest

TOP = Path(__file__).resolve().parents[1]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```(?:\n\n```output\n(.*?)^```)?", re.M | re.S)
CODE = {page.name: BLOCK.findall(page.read_text("utf-8")) for page in PAGES}


@pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
@pytest.mark.parametrize("page", [name for name, blocks in CODE.items() if blocks])
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for number, (block, shown) in enumerate(CODE[page], 1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert wording(printed) == wording(shown), f"Block {number} prints:\n{printed}"


def wording(output):
    """Each line's words without its numbers or the sampler chosen, which vary by processor."""
    lines = re.sub(r"-?\d[\d.,]*|\w+(?= sampler)", "#", output).strip().splitlines()
    return [" ".join(line.split()) for line in lines]


def test_every_formula_in_the_translation_makes_a_model():
    rng = np.random.default_rng(1)
    data = {name: rng.uniform(1, 2, 200) for name in ("y", "y2", "x", "x1", "x2", "w1", "w2")}
    data |= {name: rng.integers(4, size=200) for name in ("a", "b", "g1", "g2", "k")}
    data |= {"n": data["k"] + 1, "c": data["k"] == 0}
    data |= {"n1": (data["a"] + 1) % 4, "n2": (data["a"] - 1) % 4}
    text = (TOP / "docs" / "translation.md").read_text("utf-8").replace("\\|", "|")
    rows = re.findall(r'^\| (?:`"(\w+)"`|[^|`]+) \| `([^`]+ ~ [^`]+)`', text, re.M)
    assert len(rows) == 16
    for family, formula in rows:
        assert "200 rows used" in repr(mmmc.Model(formula, data, family or "gaussian"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.M | re.S)
    for file, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)", prose):
        target = page.parent / (file or page.name)
        assert target.exists()
        assert not heading or heading in anchors(target), f"{target.name} lacks #{heading}"


def anchors(page):
    """The names that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
