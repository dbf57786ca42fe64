"""MAT v7.3 files: HDF5 with every array transposed, in which cells and structure arrays hold references."""

from collections.abc import Iterator
from typing import Any

from dprox.readers.arrays.hdf5 import Route, dataset_variable, node_attributes, open_hdf5
from dprox.readers.arrays.variable import Variable, matlab_object
from dprox.readers.guard import check_memory, require

MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def matlab73_variables(path: str) -> list[Variable]:
    """The numeric arrays, read lazily, and named as in earlier versions of the format."""
    h5py = require("h5py", "hdf5")
    entered: set[Any] = set()  # References can form a loop.

    def walk(name: str, route: Route, node: Any) -> Iterator[Variable]:
        attrs = node_attributes(node)
        kind = attrs.get("matlab_class")
        if attrs.get("matlab_empty") or "matlab_sparse" in attrs or node.id in entered:
            return
        if "matlab_object_decode" in attrs:
            yield matlab_object(name, str(kind))
        elif isinstance(node, h5py.Group):
            entered.add(node.id)
            for field, member in node.items():
                # Only a field of a structure array has references and no class.
                if _has_references(member) and "MATLAB_class" not in member.attrs:
                    yield from elements(name, f"/{field}", (*route, field), member)
                else:
                    yield from walk(f"{name}/{field}", (*route, field), member)
        elif _has_references(node):
            entered.add(node.id)
            yield from elements(name, "", route, node)
        elif kind in MATLAB_NUMBERS and node.shape is not None:
            yield dataset_variable(path, route, name, node, attrs, matlab=True)

    def elements(name: str, field: str, route: Route, node: Any) -> Iterator[Variable]:
        check_memory(node.shape, node.dtype.itemsize)
        for number, reference in enumerate(node[...].flat):
            if reference:
                prefix = name if node.size == 1 else f"{name}/{number + 1}"
                yield from walk(prefix + field, (*route, number), node.file[reference])

    with open_hdf5(path) as file:
        return [found for name in file if name[0] != "#" for found in walk(name, (name,), file[name])]


def _has_references(node: Any) -> bool:
    return hasattr(node, "dtype") and require("h5py", "hdf5").check_ref_dtype(node.dtype) is not None
