"""The flags that define a model."""

import argparse
import ast
import math
from typing import Any

from mmmc_rs import priors
from mmmc_rs.api.model import Model
from mmmc_rs.cli import tables
from mmmc_rs.cli.flags import Readers, listed, settings
from mmmc_rs.design.covariance.options import Correlation, Variance
from mmmc_rs.design.parameters import SCHEMES
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.errors import ModelError
from mmmc_rs.families import FAMILIES
from mmmc_rs.util.wording import suggest

_FUNCTIONS: dict[str, tuple[type, Readers, str]] = {
    "variance": (Variance, {"link": str, "units": str}, '"sex + x" link=log'),
    "correlation": (
        Correlation,
        {"along": listed, "within": listed, "link": str, "pairs": str, "units": str},
        '"0 + distance" along=age within=boy link=log',
    ),
}


def add_to(command: argparse.ArgumentParser) -> None:
    """Add the data, the formula and every option of `Model`."""
    command.add_argument(
        "data",
        metavar="DATA",
        help="a CSV, Parquet, Excel, Stata, SPSS, SAS or R file, or - for a pipe",
    )
    command.add_argument("formula", metavar="FORMULA", help='such as "y ~ x + (1 | school)"')
    group = command.add_argument_group("the model")
    group.add_argument("--family", default="gaussian", help=", ".join(FAMILIES))
    group.add_argument("--link", help="by default the family's usual link")
    group.add_argument("--levels", nargs="+", help="the response's categories, the reference first")
    add_priors(group)
    for name, (_, keys, example) in _FUNCTIONS.items():
        group.add_argument(
            f"--{name}",
            nargs="+",
            action="append",
            metavar=("FORMULA", "KEY=VALUE"),
            help=f"such as {example}; the keys are term (default residual), {', '.join(keys)}",
        )
    group.add_argument(
        "--neighbours",
        nargs=2,
        action="append",
        metavar=("AREA", "FILE"),
        help="the edge list of car(AREA)",
    )
    tables.add_to(command)


def add_priors(group: Any) -> None:
    """Add the flags for priors."""
    group.add_argument("--priors", choices=SCHEMES, help="for all other parameters")
    group.add_argument(
        "--prior",
        nargs="+",
        action="append",
        metavar=("NAME PRIOR", ""),
        help='such as age "Normal(0, 1)" or "var(school)" "HalfT(3, 2)"',
    )


def model(options: argparse.Namespace) -> Model:
    """The model that the flags define."""
    return Model(
        options.formula,
        tables.data_file(options),
        options.family,
        link=options.link,
        priors=read_priors(options),
        levels=options.levels,
        memberships=tables.memberships(options),
        neighbours=dict(options.neighbours) if options.neighbours else None,
        **{name: _functions(name, vars(options)[name] or []) or None for name in _FUNCTIONS},
    )


def paths(options: argparse.Namespace) -> list[str]:
    """Every file that the model reads."""
    words = [w for name in _FUNCTIONS for own in vars(options).get(name) or () for w in own[1:]]
    keyed = [word.partition("=")[2] for word in words if word.startswith(("pairs=", "units="))]
    maps = [path for _, path in vars(options).get("neighbours") or ()]
    return tables.paths(options) + keyed + maps


def read_priors(options: argparse.Namespace) -> dict[Any, Any]:
    """`Model`'s priors. Several names before a prior give it to them jointly."""
    found: dict[Any, Any] = {"*": options.priors}
    for *names, text in options.prior or ():
        if not names:
            raise ModelError('--prior takes a name and a prior, as in --prior age "Normal(0, 1)".')
        if (key := names[0] if len(names) == 1 else tuple(names)) in found:
            raise ModelError(f"--prior is given twice for {key}.")
        found[key] = _prior(text)
    return found


def _prior(text: str) -> Any:
    """A call such as HalfT(3, scale=2). It is parsed, and never run."""
    name = text.partition("(")[0].strip()
    if name not in priors.__all__:
        raise ModelError(f"There is no prior {name!r}.{suggest(name, priors.__all__)}")
    kind = getattr(priors, name)
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            named: dict[Any, Any] = {word.arg: _literal(word.value) for word in call.keywords}
            return kind(*map(_literal, call.args), **named)
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError):
        pass
    form = f"{name}({', '.join(kind.__dataclass_fields__)})"
    raise ModelError(f"Cannot read the prior {text!r}. Write {form}, with numbers.")


def _literal(node: ast.expr) -> Any:
    return math.inf if isinstance(node, ast.Name) and node.id == "inf" else ast.literal_eval(node)


def _functions(name: str, uses: list[list[str]]) -> Any:
    kind, readers, _ = _FUNCTIONS[name]
    found = {}
    for formula, *words in uses:
        keys = settings(name, words, {"term": str, **readers})
        if (term := keys.pop("term", RESIDUAL)) in found:
            raise ModelError(f"--{name} is given twice for {term}. Add term=NAME to one.")
        found[term] = kind(formula, **keys)
    return found
