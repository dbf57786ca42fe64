"""The formats of cameras and microscopes. Each module gives a file's `Series`, from its headers alone."""

from dprox.readers.cameras.cine import cine_series
from dprox.readers.cameras.czi import czi_series
from dprox.readers.cameras.lif import lif_series
from dprox.readers.cameras.mrc import mrc_series
from dprox.readers.cameras.nd2 import nd2_series
from dprox.readers.cameras.netpbm import netpbm_series
from dprox.readers.cameras.photron import photron_series
from dprox.readers.cameras.series import Series


def series_in(path: str, kind: str) -> list[Series]:
    """The series of a file whose format is `kind`."""
    readers = {
        "cine": cine_series,
        "Photron": photron_series,
        "ND2": nd2_series,
        "CZI": czi_series,
        "LIF": lif_series,
        "MRC": mrc_series,
        "PGM": netpbm_series,
    }
    return readers[kind](path)
