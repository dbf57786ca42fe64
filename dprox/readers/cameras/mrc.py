"""MRC and CCP4 maps and image stacks. The mrcfile library interprets the header."""

import math

import numpy as np

from dprox.errors import InputError
from dprox.readers.calibration import Calibration
from dprox.readers.cameras.raw import RawPictures, check_size, read_bytes
from dprox.readers.cameras.series import Series
from dprox.readers.guard import damaged, require

_IMOD_FIELDS = slice(152, 160)  # its stamp, and flags of which the lowest says that bytes are signed
_IMOD_STAMP = 1146047817


def mrc_series(path: str) -> list[Series]:
    """The sections, along z, with their rows in the stored order. A stack of volumes adds the axis t."""
    mrcfile = require("mrcfile", "mrc")
    layout = mrcfile.dtypes.HEADER_DTYPE
    data = read_bytes(path, 0, layout.itemsize)
    # Some programs write a wrong byte-order stamp. Sizes are small numbers only in the right order.
    order = min("<>", key=lambda order: data[:16].view(f"{order}u4").max())
    header = data.view(layout.newbyteorder(order)).reshape(()).view(np.recarray)
    if min(header.nx, header.ny, header.nz) < 1 or header.nsymbt < 0:
        raise damaged(f"its header claims {header.nz} sections of {header.nx}×{header.ny}")
    try:
        dtype = mrcfile.utils.data_dtype_from_header(header)
    except ValueError:
        raise InputError(
            f"has MRC mode {header.mode}, which is not read; save it in mode 1, 2 or 6"
        ) from None
    stamp, flags = data[_IMOD_FIELDS].view(f"{order}i4")
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    shape = mrcfile.utils.data_shape_from_header(header)
    start = layout.itemsize + int(header.nsymbt)
    check_size(path, start + math.prod(shape) * dtype.itemsize)
    strides = tuple(math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape) - 2))
    # Columns and rows may run along any two of the cell's axes, which are numbered from 1.
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    sides = {axis: length / int(count) for axis, (length, count) in enumerate(cell, 1) if count > 0}
    width, height = sides.get(int(header.mapc) or 1), sides.get(int(header.mapr) or 2)
    return [
        Series(
            dict(zip("tzyx"[-len(shape) :], shape, strict=True)),
            dtype,
            RawPictures(path, start, strides, shape[-2:], dtype),
            Calibration.stated(width=width, height=height, depth=sides.get(int(header.maps) or 3), unit="Å"),
        )
    ]
