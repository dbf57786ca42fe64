"""The `denoise` job: total variation on every frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprox import images
from dprox.jobs.engine.dataset import Job
from dprox.jobs.engine.inputs import open_all, stored_options
from dprox.jobs.engine.kind import JobKind, Output
from dprox.jobs.frames.stacks import FrameResult, StackDataset, StackOptions, stack_fields
from dprox.readers import ReadOptions, frame_source
from dprox.store import Group
from dprox.store.status import Status


@dataclass(frozen=True)
class Denoising:
    """`dprox.images`, as a method for stacks."""

    options: images.DenoiseOptions

    def bind(self, group: Group) -> "Denoising":
        return self

    def sample(self, frame: np.ndarray, index: int, count: int) -> Any:
        return images.sample_frame(frame, self.options, index, count)

    def fit(self, samples: list[Any], client: Any) -> images.DenoiseModel:
        return images.fit_model(samples, self.options, client)

    def load(self, model: dict[str, Any]) -> images.DenoiseModel:
        return images.DenoiseModel.from_dict(model)

    def apply(self, frame: np.ndarray, model: images.DenoiseModel) -> FrameResult:
        result = images.apply_model(frame, model)
        numbers = {"lam": result.lam, "gap": result.gap}
        return FrameResult({"estimate": result.estimate}, numbers, result.converged, result.warnings)


def _job(inputs: Any, options: images.DenoiseOptions, layout: StackOptions, read: ReadOptions) -> Job:
    def datasets(source: Any) -> list[StackDataset]:
        frames = frame_source(source, read)
        method, planes = Denoising(options), {"estimate": np.float32}
        return [
            StackDataset(**stack_fields(frames), frames=frames, method=method, layout=layout, planes=planes)
        ]

    return Job("denoise", stored_options(options, layout, read), open_all(inputs, datasets))


DENOISE = JobKind(_job, (images.DenoiseOptions, StackOptions), "frames")


def run_denoise(
    inputs: Any,
    output: Output,
    *,
    lam: float | None = None,
    noise: Any = "auto",
    search: str = "auto",
    seed: int = 0,
    kernel: Any = None,
    tolerance: float | None = None,
    tune: str = "dataset",
    pixel_size: float | None = None,
    pixel_unit: str | None = None,
    fps: float | None = None,
    unit_frames: int | None = None,
    frames: str | slice | None = None,
    read: Mapping[str, Any] | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Status:
    """`dprox denoise`: apply `denoise_image` to every frame."""
    return DENOISE.run(**locals())
