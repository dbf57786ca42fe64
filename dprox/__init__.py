"""Parameter-free, certified piecewise filtering of signals, images and textures."""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi, where editors see them. Each is imported on first use, so that
# `dprox --help` pays for neither numba nor dask.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*__all__, "__version__"]
