"""Parameter-free, certified piecewise filtering of signals, images and textures."""

import lazy_loader

# The names are listed in __init__.pyi, where editors see them. Each is imported on first use, so that
# `dprox --help` pays for neither numba nor dask.
_attribute, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name != "__version__":
        return _attribute(name)
    from dprox._version import version

    return globals().setdefault(name, version())
