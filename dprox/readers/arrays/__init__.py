"""Files that hold named arrays (NPY, NPZ, MAT, HDF5, zarr), which may be signals or frames."""

from dprox.readers.arrays.hdf5 import hdf5_variables
from dprox.readers.arrays.matlab import matlab_variables
from dprox.readers.arrays.npy import npy_variables, npz_variables
from dprox.readers.arrays.variable import Variable
from dprox.readers.arrays.zarr_store import zarr_variables


def variables_in(path: str, kind: str) -> list[Variable]:
    """The arrays in a file whose format is `kind`."""
    readers = {
        "NPY": npy_variables,
        "NPZ": npz_variables,
        "MAT": matlab_variables,
        "HDF5": hdf5_variables,
        "zarr": zarr_variables,
    }
    return readers[kind](path)
