"""What crosses to the engine has the types that Python declares, and nothing in it goes unread."""

import types
import typing

import numpy as np
import pytest
from format_1.cases import CASES
from mmmc_rs import ModelError
from mmmc_rs import engine as engines
from mmmc_rs.engine import Engine, predictions, spec, tasks
from mmmc_rs.fit.saved.records import conforms

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")


def is_exactly(value, hint):
    """Whether `value` has the type, with no key that the type lacks."""
    kind, parts = typing.get_origin(hint), typing.get_args(hint)
    if kind is typing.Literal:
        return value in parts
    if kind in (typing.Union, types.UnionType):
        return any(is_exactly(value, part) for part in parts)
    if kind is list:
        return isinstance(value, list) and all(is_exactly(item, parts[0]) for item in value)
    if not typing.is_typeddict(hint):
        return conforms(value, hint)
    hints = typing.get_type_hints(hint)
    return (
        isinstance(value, dict)
        and hint.__required_keys__ <= value.keys() <= hints.keys()
        and all(is_exactly(value[key], hints[key]) for key in value)
    )


def with_a_stray_key(value):
    """A copy of `value` for each dictionary in it, where that one has a key too many."""
    if isinstance(value, dict):
        yield value | {"stray": 1}
        for key, item in value.items():
            yield from (value | {key: changed} for changed in with_a_stray_key(item))
    elif isinstance(value, list):
        for at, item in enumerate(value):
            yield from ([*value[:at], new, *value[at + 1 :]] for new in with_a_stray_key(item))


def spec_of(name):
    return CASES[name].model()._problem.spec


@pytest.mark.parametrize("name", CASES)
def test_a_spec_has_its_declared_type_and_a_stray_key_anywhere_is_refused(name):
    whole = spec_of(name)
    assert is_exactly(whole, spec.Spec)
    for changed in with_a_stray_key(whole):
        assert not is_exactly(changed, spec.Spec)
        with pytest.raises(ModelError, match="`stray` is not a known key"):
            Engine(changed).tune({}, 1)


def test_an_error_says_where_the_key_is():
    whole = spec_of("poisson")
    whole["terms"][1]["members"] = whole["terms"][1]["members"].astype(np.int64).tolist()
    with pytest.raises(ModelError, match=r"in `terms`, in item 1, in `members`, .* of uint32"):
        Engine(whole).tune({}, 1)


def test_sampling_has_its_declared_types_and_refuses_a_stray_key():
    engine = Engine(spec_of("poisson"))
    sampler = engine.tune({"warmup": 2}, 1)
    assert is_exactly(sampler.tuning, tasks.Tuning)
    round = {"until": 4, "effect_stride": 1, "chains": [{"number": 0}]}
    assert is_exactly(sampler.advance(round, 1, None), list[tasks.Advanced])
    for changed in with_a_stray_key(round):
        with pytest.raises(ModelError, match="`stray` is not a known key"):
            sampler.advance(changed, 1, None)
    with pytest.raises(ModelError, match="`warm_up` is not a known key"):
        engine.tune({"warm_up": 2}, 1)


def test_maximizing_has_its_declared_types_and_refuses_a_stray_key():
    engine = Engine(spec_of("poisson"))
    found = engine.maximize({"profile": 1.96})
    assert "profile" in found and is_exactly(found, tasks.Maximum)
    with pytest.raises(ModelError, match="`level` is not a known key"):
        engine.maximize({"level": 0.95})


@pytest.mark.parametrize("name", ["log-variance", "serial", "ordinal-logit"])
def test_predicting_has_its_declared_types_and_refuses_a_stray_key(name, monkeypatch):
    fit, calls, predict = CASES[name].model().maximize(), [], engines.predict
    monkeypatch.setattr(engines, "predict", lambda *call: calls.append(call) or predict(*call))
    fit.predict(kind="observation", level=0.9)
    assert {task for task, _ in calls} >= {"effects", "rows"}
    for task, settings in calls:
        assert is_exactly(settings, predictions.Settings)
        for changed in with_a_stray_key(settings):
            with pytest.raises(ModelError, match="`stray` is not a known key"):
                predict(task, changed)
