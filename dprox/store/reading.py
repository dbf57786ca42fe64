"""zarr arrays that say so when a chunk is damaged."""

from pathlib import Path
from typing import Any

import zarr

from dprox.store.files import DamageError


class CheckedArray(zarr.Array):
    """A read-only array of a store."""

    def __getitem__(self, selection: Any) -> Any:
        try:
            return super().__getitem__(selection)
        except (ValueError, RuntimeError) as error:  # of the codecs; a bad selection is an IndexError
            fault = "fails its checksum" if "checksum" in str(error) else "cannot be decoded"
            raise DamageError(self.store.root, f"has a chunk that {fault}") from error  # type: ignore[attr-defined]


def open_array(folder: Path) -> CheckedArray:
    try:
        array = zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), mode="r", zarr_format=3)
    except FileNotFoundError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        if not (folder / "zarr.json").exists():
            raise
        raise DamageError(folder / "zarr.json", "cannot be read") from error
    return CheckedArray(array.async_array)
