"""From the parameters that the engine reports to those that the user sees."""

from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats


def to_user(info: ModelInfo, values: Floats) -> Floats:
    """The parameters of `info.names`, along the last axis. It may overwrite `values`."""
    values = info.family.to_user(values, info.encoder.scaling, info.names)
    # The engine works with square roots, which can change a known value's last digit.
    for name, value in info.known.items():
        values[..., info.names.index(name)] = value
    return values
