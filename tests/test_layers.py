"""Imports flow one way, wherever in a file they stand."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import mmmc_rs

ROOT = Path(mmmc_rs.__file__).parent
LAYERS = [
    *("_engine", "errors", "machine", "util"),
    *("formula", "data"),
    *("priors", "engine", "design", "families", "model"),
    *("fit", "analysis", "report"),
    *("api", "__init__", "cli", "__main__"),
]
CORE = Path(__file__).resolve().parents[1] / "rust" / "core" / "src"
CORE_LAYERS = """
    array error team math spec diagnostics parameters covariance design family model system
    sampler run likelihood predict assess task
""".split()  # noqa: SIM905


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def layer_of(module):
    return [*module.split("."), "__init__"][1]


def imports():
    """The modules of the package that each one imports, in functions and for typing too."""
    files = {name_of(path): path for path in [*ROOT.rglob("*.py"), *ROOT.glob("*.pyi")]}
    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & files.keys()
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {n if n in files else node.module for n in names} & files.keys()
    return graph


def test_no_module_imports_a_later_layer_or_itself_through_others():
    graph = imports()
    assert {layer_of(module) for module in graph} == set(LAYERS)
    backwards = [
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(module))
    ]
    assert not backwards
    graphlib.TopologicalSorter(graph).prepare()


def test_no_module_of_the_engine_imports_a_later_one():
    reexported = {"Array": "array", "Error": "error", "Result": "error", "Model": "model"}
    backwards = []
    for path in CORE.rglob("*.rs"):
        own = path.relative_to(CORE).parts[0].removesuffix(".rs")
        if own in ("lib", "testing") or path.stem.endswith("tests"):
            continue
        code = re.sub(r"//.*", "", path.read_text("utf-8")).partition("#[cfg(test)]\nmod tests {")[
            0
        ]
        for single, several in re.findall(r"\bcrate::(?:(\w+)|\{(.*?)\})", code):
            for name in (single or several).split(", "):
                if CORE_LAYERS.index(reexported.get(name, name)) > CORE_LAYERS.index(own):
                    backwards.append(f"{path.relative_to(CORE)} imports {name}")
    assert not backwards


def test_the_folders_of_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    of_the_whole = {"calibration", "format_1", "properties"}
    assert {str(folder) for folder in folders if not (ROOT / folder).is_dir()} == of_the_whole


def test_importing_the_package_leaves_the_slow_libraries_for_later():
    slow = {"arviz", "dask", "distributed", "formulaic", "matplotlib", "scipy", "tqdm"}
    code = "import sys, mmmc_rs.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not slow.intersection(loaded)
