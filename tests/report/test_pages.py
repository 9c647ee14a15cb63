"""Reports and notebook cells are whole, self-contained, and show labels as typed."""

import base64
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.report import document, pictures

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")

ODD = "<b>$x$"
SVG = "data:image/svg+xml;base64,"


class Page(HTMLParser):
    """A page's tags, links and texts, and the texts in each of its pictures."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts, self.pictures = set(), [], [], {}
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        if tag == "img":
            tree = ElementTree.fromstring(base64.b64decode(attrs["src"].removeprefix(SVG)))
            self.pictures[attrs["alt"]] = [node.text for node in tree.findall(".//{*}text")]

    def handle_data(self, data):
        self.texts.append(data)


def written(fit, folder, **options):
    fit.report(folder / "fit.html", **options)
    return Page((folder / "fit.html").read_text(encoding="utf-8"))


@pytest.fixture
def odd(pupils):
    data = pupils.assign(
        sex=pupils.sex.map({"f": ODD, "m": "_m"}),
        school=pupils.school.map(lambda k: ODD if k == 1 else f"$\\bad{{\x01{k}$"),
    ).rename(columns={"x": ODD, "school": f"{ODD}s"})
    return mmmc.Model(f"y ~ `{ODD}` + (1 | `{ODD}s`)", data, variance=f"sex + `{ODD}`")


def test_report_is_one_file_with_every_label_as_typed(odd, tmp_path):
    posterior = odd.sample(draws=30, warmup=50, chains=2, seed=1, threads=1)
    page = written(posterior, tmp_path, title=ODD)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.html"]
    assert all(link.startswith((SVG, "#")) for link in page.links)
    assert page.tags.isdisjoint({"b", "script", "link"})
    assert posterior.warnings
    assert {*posterior.warnings, *posterior.summary().index, "Priors"} <= set(page.texts)
    pictures = page.pictures
    assert f"{ODD}s" in pictures["Classification diagram"]
    assert f"var({ODD}s)" in pictures["Variances"]
    assert {ODD, "_m"} <= set(pictures["Variance function of residual"])
    assert pictures["Variance function of residual"].count(ODD) == 2
    assert ODD in pictures["Coefficients"]
    assert "Observed" in pictures["Observed and replicated y"]
    assert ODD in pictures[f"Ranked effects of {ODD}s"]
    assert ODD in pictures["Trace, density and autocorrelation of each chain"]


def test_an_estimates_report_has_its_likelihood_and_no_chains(pupils, tmp_path):
    fit = mmmc.Model("y ~ 1", pupils).maximize()
    page = written(fit, tmp_path, level=0.5)
    assert any(f"Log-likelihood {fit.loglik:.2f}" in text for text in page.texts)
    assert f"{fit.summary(level=0.5).loc['Intercept', 'lower']:.3f}" in page.texts
    assert {"Chains", "Priors", "Structure"}.isdisjoint(page.texts)


def test_a_posterior_without_its_rows_lacks_only_the_predictive_check(pupils, tmp_path):
    whole = mmmc.Model("y ~ (1 | school)", pupils).sample(draws=20, warmup=50, chains=1, seed=1)
    page = written(mmmc.Posterior(whole._info, whole._samples), tmp_path)
    assert "8 units" in page.pictures["Classification diagram"]
    assert "Chains" in page.texts and "Observed and replicated y" not in page.pictures
    assert any(text.startswith("Not drawn. The rows") for text in page.texts)


def test_a_failed_report_leaves_the_old_file(pupils, tmp_path):
    fit, path = mmmc.Model("y ~ 1", pupils).maximize(), tmp_path / "fit.html"
    path.write_text("old")
    with pytest.raises(mmmc.ModelError, match="between 0 and 1"):
        fit.report(path, level=2)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(mmmc.ModelError, match="Cannot write"):
        fit.report(tmp_path / "absent" / "fit.html")


def test_a_long_forest_is_cut_and_says_so_but_the_table_is_whole(pupils, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "_MOST_INTERVALS", 2)
    fit = mmmc.Model("y ~ x + z + band", pupils).maximize()
    page = written(fit, tmp_path)
    assert "band[T.c]" in page.texts
    assert "band[T.c]" not in page.pictures["Coefficients: the first 2 of 4"]


def test_notebook_cells_show_labels_as_typed_and_open_no_figure(odd):
    from matplotlib import pyplot

    before, estimate = pyplot.get_fignums(), odd.maximize()
    model, fit = Page(odd._repr_html_()), Page(estimate._repr_html_())
    assert f"{ODD}s" in model.pictures["Classification diagram"] and "Priors" in model.texts
    assert set(estimate.summary().index) <= set(fit.texts)
    assert "b" not in model.tags | fit.tags
    assert "mathjax_ignore" in estimate._repr_html_()
    assert pyplot.get_fignums() == before


def test_several_responses_are_reported(pupils, tmp_path):
    data = pupils.assign(w=np.sqrt(pupils.z) + pupils.school % 3)
    page = written(mmmc.Model("mvbind(y, w) ~ x + (1 | school)", data).maximize(), tmp_path)
    assert {"y: x", "w: x"} <= set(page.pictures["Coefficients"])
    assert {"Ranked effects of school: y", "Ranked effects of school: w"} <= set(page.pictures)


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, mmmc_rs; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_pages_are_the_same_under_any_settings_and_on_any_thread(pupils, tmp_path):
    model = mmmc.Model("y ~ x + (1 | school)", pupils)
    fit = model.maximize()

    def pages(number):
        fit.report(path := tmp_path / f"{number}.html")
        return path.read_text("utf-8"), model._repr_html_()

    settings = {"text.usetex": True, "font.size": 30, "savefig.bbox": "tight", "axes.grid": True}
    plain = pages(0)
    with matplotlib.rc_context(settings | {"svg.fonttype": "path"}), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(pages, [1, 2])) == [plain, plain]


def test_other_threads_keep_their_settings_and_filters_while_a_picture_is_drawn():
    def meanwhile():
        matplotlib.rcParams["lines.linewidth"] = 7
        warnings.filterwarnings("ignore", "theirs")
        return dict(matplotlib.rcParams.find_all("svg|font"))

    def draw(canvas):
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(meanwhile).result() == before
        ax = canvas.axes()
        assert ax.plot([0, 1])[0].get_linewidth() == 1.5
        return ax.set_title("学校")

    with matplotlib.rc_context({"font.size": 30}):
        warnings.simplefilter("error", UserWarning)
        before, filters = dict(matplotlib.rcParams.find_all("svg|font")), list(warnings.filters)
        pictures.image("", draw)
        assert matplotlib.rcParams["lines.linewidth"] == 7
        assert type(matplotlib.rcParams) is matplotlib.RcParams
        assert warnings.filters[1:] == filters
