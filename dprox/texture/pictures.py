"""A frame that a model carries, such as its reference, and its form in JSON."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Picture:
    """float32 pixels. None where they are kept apart from the model, as in a store's arrays."""

    pixels: np.ndarray | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Picture) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(np.shape(self.pixels))  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, Any]:
        """Little-endian bytes, all first ones before all second ones and so on, deflated and in base 64."""
        if self.pixels is None:
            return {}
        planes = np.ascontiguousarray(self.pixels, "<f4").reshape(-1, 1).view(np.uint8).T
        text = base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
        return {"shape": list(self.pixels.shape), "data": text}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Picture":
        """Raises a ValueError if the data are damaged."""
        if not data:
            return cls()
        shape = tuple(map(int, data["shape"]))
        try:
            raw = zlib.decompressobj().decompress(base64.b64decode(data["data"]), 4 * int(np.prod(shape)) + 1)
        except (zlib.error, OverflowError) as error:
            raise ValueError(error) from error
        planes = np.frombuffer(raw, np.uint8).reshape(4, -1)
        return cls(planes.T.copy().view("<f4").astype(np.float32).reshape(shape))
