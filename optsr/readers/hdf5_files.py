"""HDF5 files: plain ones, MATLAB's v7.3, and Octave's `save -hdf5`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from optsr.readers.variable import Variable, held, unreadable

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))
_MAX_DEPTH = 16


def read_hdf5(path: Path, matlab: bool) -> list[Variable]:
    import h5py

    with h5py.File(path, "r") as file:
        return list(_walk(path, file, "", matlab, {file.id}))


def _walk(path: Path, group: Any, prefix: str, column_major: bool, seen: set) -> Iterator[Variable]:
    import h5py

    for key in () if column_major else group.attrs:
        # Targets are often kept as attributes.
        value = np.asarray(group.attrs[key])
        if value.size == 1 and value.dtype.kind in "iufSUO" and key not in group:
            yield held(path, prefix + key, value if value.dtype.kind in "iuf" else _decoded(value.item()))
    for key in group:
        name = prefix + key
        if key.startswith("#"):  # MATLAB's own bookkeeping
            continue
        if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
            yield unreadable(path, name, "a link to another file")
            continue
        item, reverse, label = group.get(key), column_major, ""
        if item is None:
            continue
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            item, reverse, label = item["value"], True, _decoded(item["type"][()])
        label = label or _decoded(item.attrs.get("MATLAB_class", ""))
        if label == "cell" or "sparse" in label or "MATLAB_sparse" in item.attrs:
            yield unreadable(path, name, "a cell or sparse array")
        elif isinstance(item, h5py.Dataset):
            yield _describe(path, name, item, reverse, label)
        elif isinstance(item, h5py.Group) and item.id not in seen and name.count(".") < _MAX_DEPTH:
            yield from _walk(path, item, name + ".", reverse, seen | {item.id})


def _describe(path: Path, name: str, dataset: Any, reverse: bool, label: str) -> Variable:
    """MATLAB and Octave store their axes in reverse, so reversing them gives the array that the user saved."""
    shape, dtype = tuple(dataset.shape or ())[:: -1 if reverse else 1], dataset.dtype
    if dataset.external or dataset.is_virtual:
        return unreadable(path, name, "stored in another file", shape)
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in dataset.attrs:
        return Variable(path, name, (0, 0), "numbers", lambda: np.zeros((0, 0)))
    if "MATLAB_object_decode" in dataset.attrs:
        return unreadable(path, name, f"a MATLAB {label} object (write text in single quotes)")
    fetch = partial(_fetch, path, dataset.name, reverse)
    if label in ("char", "string", "sq_string") and dtype.kind in "iu":
        encoding = "utf-8" if dtype.itemsize == 1 else f"utf-{8 * dtype.itemsize}-le"
        return Variable(path, name, shape, "text", lambda: fetch().tobytes().decode(encoding))
    if (dtype.kind == "S" or (dtype.metadata or {}).get("vlen") in (str, bytes)) and dataset.size == 1:
        return Variable(path, name, (), "text", lambda: _decoded(fetch().item()))
    if dtype.kind in "biufc" or dtype.names in _COMPLEX_FIELDS:
        return Variable(path, name, shape, "numbers", fetch)
    return unreadable(path, name, "a cell array or a record", shape)


def _fetch(path: Path, location: str, reverse: bool) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        array = np.asarray(file[location][()])
    if array.dtype.names:
        array = np.asarray(array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]])
    return array.T if reverse else array


def _decoded(text: Any) -> str:
    return text.decode() if isinstance(text, bytes) else str(text)
