"""The result store: a zarr v3 group that says truthfully how much of it is done (docs/store.md)."""

from dprox.store.files import StoreError
from dprox.store.marks import Mark, Table
from dprox.store.results import Group, Store

__all__ = ["Group", "Mark", "Store", "StoreError", "Table"]
