"""ArviZ's containers, made to write any names and labels to a file. Importing this needs ArviZ."""

import re
from collections.abc import Mapping
from typing import Any

import arviz
import numpy as np
import pandas as pd
import xarray

from mmmc_rs.data.labels import spelling

_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")

if arviz.__version__.startswith("0."):

    class Export(arviz.InferenceData):  # type: ignore[misc]
        """An `InferenceData` whose names and labels are translated as it is written."""

        def to_netcdf(self, *args: Any, **options: Any) -> Any:
            return self._storable().to_netcdf(*args, **options)

        def to_datatree(self) -> Any:
            return self._storable().to_datatree()

        def _storable(self) -> Any:
            groups = {name: _storable(self[name]) for name in self.groups()}
            return arviz.InferenceData(attrs=self.attrs, **groups)

else:

    class Export(xarray.DataTree):  # type: ignore[no-redef, no-untyped-call]
        """A `DataTree` whose labels are translated as it is written."""

        def to_netcdf(self, *args: Any, **options: Any) -> Any:
            return xarray.DataTree.to_netcdf(self.map_over_datasets(_storable), *args, **options)


def gathered(groups: Mapping[str, xarray.Dataset]) -> Any:
    """The groups in ArviZ's container: its very own, if a file can hold them as they are."""
    plain = all(_storable(group) is group for group in groups.values())
    if arviz.__version__.startswith("0."):
        return (arviz.InferenceData if plain else Export)(**groups)
    renamed = {name: _renamed(group) for name, group in groups.items()}  # a slash is a path there
    return (xarray.DataTree if plain else Export).from_dict(renamed)


def _storable(group: xarray.Dataset) -> xarray.Dataset:
    """A group as a netCDF file can hold it; the same object if it already is."""
    for name, labels in group.coords.items():
        if labels.ndim == 1 and (found := _labels(labels.values)) is not None:
            group = group.assign_coords({name: (labels.dims, found)})
    return _renamed(group)


def _renamed(group: xarray.Dataset) -> xarray.Dataset:
    names, changes = dict.fromkeys(map(str, [*group.variables, *group.dims])), {}
    for name in list(names):
        if (found := "_" if name == "." else _text(name).replace("/", "÷")) != name:
            while found in names:
                found += "_"
            changes[name], names[found] = found, None
    return group.rename(changes) if changes else group


def _labels(labels: Any) -> Any:
    """Labels as numbers, times without a zone, or else text. None if they need no change."""
    if labels.dtype != object:
        return None
    index = pd.Index(labels, dtype=object)
    values = index.infer_objects().to_numpy()
    if values.dtype.kind in "biufmM" and len(pd.unique(values)) == len(index.unique()):
        return values
    texts = [_text(spelling(label)) for label in index]
    if len(set(texts)) < len(index.unique()):  # such as 7 and "7"
        texts = [repr(label) for label in index]
    same = index.inferred_type == "string" and texts == index.tolist()
    return None if same else np.array(texts, object)


def _text(text: str) -> str:
    return _UNSTORABLE.sub("\ufffd", text)
