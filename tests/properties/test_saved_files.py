"""A damaged saved fit is refused, or else works."""

import copy
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
from mmmc_rs.fit.storage import container

FILES = sorted((Path(__file__).parents[1] / "fit" / "saved").glob("*-format-1.mmmc"))
NEW = {"x": [2.0, 1.0], "sex": ["m", "f"], "a": ["n1", "new"], "b": ["n2", None]}
WRONG = [None, 0, -1, 10**30, 0.5, np.nan, "", "x", True, [], [[]], ["x"], {}, {"x": 1}]
WRONG += [np.zeros(0), np.zeros(3), np.zeros((2, 2)), np.array(1.0), np.ones(3, bool)]


def places(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from places(holder[key])


def test_any_changed_byte_is_noticed(survive, tmp_path):
    def attempt(rng):
        raw = bytearray(rng.choice(FILES).read_bytes())
        at = rng.randrange(rng.choice([30, len(raw)]))
        match rng.randrange(4):
            case 0:
                del raw[at:]
            case 1:
                raw[at:at] = rng.randbytes(rng.randint(1, 9))
            case _:
                raw[at] ^= rng.randint(1, 255)
        (tmp_path / "fit").write_bytes(raw)
        mmmc.load(tmp_path / "fit")

    assert survive(attempt, 300) == 0


def test_wrong_fields_under_a_right_checksum(survive, tmp_path):
    originals = [container.read(path, "saved fit", 1).values for path in FILES]

    def attempt(rng):
        values = copy.deepcopy(rng.choice(originals))
        holder, key = rng.choice(list(places(values)))
        if rng.random() < 0.2:
            del holder[key]
        elif isinstance(array := holder[key], np.ndarray) and rng.random() < 0.7:
            holder[key] = rng.choice([array[1:], array[None], array * 0, array - 9, array > 0])
        else:
            holder[key] = rng.choice(WRONG)
        container.write(tmp_path / "fit", "saved fit", 1, values)
        fit = mmmc.load(tmp_path / "fit")
        assert repr(fit)
        assert len(fit.effects("nurse"))
        assert len(fit.predict(NEW, kind="observation")) == 2

    assert 0.05 < survive(attempt, 100) < 0.9
