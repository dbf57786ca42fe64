"""What a command must be told to see a stack as the viewer does, and the files that it needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dprox.errors import InputError
from dprox.jobs.frames.segment_options import Region
from dprox.report.destination import replacing
from dprox.spelling import command_line
from dprox.texture import TextureModel

_UNKNOWN_SOURCE = "FRAMES"


@dataclass(frozen=True, eq=False)
class Scene:
    """A stack's file, the `options` that it is read and measured with, and what to look at in each frame.

    `pictures` are its mask and its reference, within `region`. `scale` holds the options that give a
    file of labels the same pixel size and rate.
    """

    source: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    scale: Mapping[str, Any] = field(default_factory=dict)
    region: Region = (slice(None), slice(None))
    pictures: Mapping[str, Any] = field(default_factory=dict)

    def save_model(self, model: TextureModel, path: Path, shape: tuple[int, ...]) -> list[str]:
        """Write `model`, which holds any reference, and beside it the mask, as a frame of `shape`.

        Returns the commands that apply it to the whole stack: here, and on a cluster.
        """
        options = {"model": path, **self.options}
        if "mask" in self.pictures:
            mask, options["mask"] = np.ones(shape, bool), path.with_name(f"{path.stem}-mask.npy")
            mask[self.region] = self.pictures["mask"][:]
            with replacing(options["mask"]) as scratch:
                np.save(scratch, mask)
        with replacing(path) as scratch:
            model.save(scratch)
        return _commands(self.source or _UNKNOWN_SOURCE, options, path)

    def save_labels(
        self,
        planes: Iterable[np.ndarray],
        shape: tuple[int, ...],
        dtype: Any,
        path: Path,
        options: Mapping[str, Any],
    ) -> list[str]:
        """Write labels (frame, y, x) as a TIFF stack. Returns the commands that measure and track them."""
        import tifffile

        if self.source and Path(self.source).resolve() in (path.resolve(), path.resolve().parent):
            raise InputError(f"{path} would replace the frames, or be read as one of them; save it elsewhere")
        volume = bool(self.scale.get("volume"))
        with replacing(path) as scratch:
            layout = {"axes": "ZYX" if volume else "TYX"}
            tifffile.imwrite(
                scratch,
                iter(planes),
                shape=shape,
                dtype=dtype,
                bigtiff=True,
                photometric="minisblack",
                compression="zlib",
                metadata=layout,
            )
        track = shape[0] > 1 and not volume
        return _commands(path, {"by": "labels", **options, **self.scale, "track": track}, path)


def _commands(source: str | Path, options: Mapping[str, Any], beside: Path) -> list[str]:
    words = ["segment", str(source)]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] * value
        elif value is not None:
            words += [
                word
                for each in (value if isinstance(value, list | tuple) else [value])
                for word in (flag, str(each))
            ]
    words += ["-o", str(_unused(beside))]
    return [command_line(["dprox", *words]), command_line(["dprox", "submit", "cluster.yaml", "--", *words])]


def _unused(path: Path) -> Path:
    """A store beside `path`. One that exists holds the results of what was saved there before."""
    store, number = path.with_suffix(".zarr"), 1
    while store.exists():
        number += 1
        store = path.with_name(f"{path.stem}-{number}.zarr")
    return store
