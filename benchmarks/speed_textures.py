"""A full frame from file to store, the tuning of a stack, a lone frame on two threads, and a mosaic."""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zarr
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

import dprox
from benchmarks.harness import DATA, FRAME, Row, median_time, two_cores, unit
from dprox.synthetic.textures import BubbleStack, piecewise_texture
from dprox.texture import SegmentOptions, TextureModel, apply_model, fit_model, sample_frame
from dprox.threads import limit_threads

PEER = "scikit-image iteration"


def rows() -> Iterator[Row]:
    stack = BubbleStack(16, *FRAME)
    frames = np.stack([stack.frame(6 * index) for index in range(16)])
    for refine, name, count in ((True, "refined", 16), (False, "not refined", 4)):
        options = SegmentOptions(refine=refine)
        models: list[TextureModel] = []
        with limit_threads(1):
            dprox.segment_texture(frames[0, :100, :100], refine=refine)  # loads the kernels
            seconds = median_time(functools.partial(_tune, frames, options, models), 1, warm_up=False)
            model = models[0]
            note = f"{seconds:.1f} s, {len(model.tuning)} evaluations"
            yield Row(f"tuning a stack of frames, {name}", PEER, seconds / unit(), note=note, unit=" units")
            seconds = _job_seconds(frames[:count], model) / count
            note = f"{1e3 * seconds:.0f} ms, {_unconverged(frames[0], model):.2%} of labels from converged"
            yield Row(f"one frame, read to write, {name}", PEER, seconds / unit(), note=note, unit=" units")
        lone = functools.partial(dprox.segment_texture, frames[0], model=model)
        yield two_cores(f"a lone frame with h and v, {name}", lone)
    yield _mosaic()
    yield from _tones()


def _tones() -> Iterator[Row]:
    """A fitted model of tone on a frame of noisy discs, and the foam's full frame with nothing given."""
    rng, (y, x) = np.random.default_rng(0), np.ogrid[: FRAME[0], : FRAME[1]]
    discs = np.hypot(y % 90 - 45, x % 90 - 45) < 15 + x / 90
    frame = np.rint(rng.normal(170 - x / 40 - 80 * ndimage.gaussian_filter(discs * 1.0, 1), 8)).astype(
        np.uint8
    )

    def peer() -> None:
        smooth = ndimage.gaussian_filter(frame.astype(np.float32), 1)
        ndimage.label(smooth < threshold_otsu(smooth))

    with limit_threads(1):
        model = dprox.segment_texture(frame, by="tone", shape="any").model
        seconds = median_time(lambda: apply_model(frame, model).objects, 3)
        note, ratio = f"{1e3 * seconds:.0f} ms", seconds / median_time(peer, 3)
        yield Row("one frame by tone", "a blur, Otsu and label", ratio, note=note, unit=" times its time")
        if (path := DATA / "foam/full_frame.png").exists():
            foam = np.array(Image.open(path))
            seconds = median_time(lambda: dprox.segment_texture(foam), 1)
            yield Row("the foam's full frame, from scratch", PEER, seconds / unit(), unit=" units")


def _mosaic() -> Row:
    y, x = np.ogrid[-256:256, -256:256]
    regions = np.where(np.hypot(y, x) < 130, 4, 2 * (y > 0) + (x > 0))
    image = piecewise_texture(regions, (0.2, 0.5, 0.8, 1.1, 1.4), (1, 2, 1, 4, 2))
    with limit_threads(1):
        seconds = median_time(lambda: dprox.segment_texture(image, phases=5), 1)
    work = "five phases on 512², from scratch"
    return Row(work, PEER, seconds / unit(), note=f"{seconds:.1f} s", unit=" units")


def _tune(frames: np.ndarray, options: SegmentOptions, models: list[TextureModel]) -> None:
    samples = [sample_frame(frame, options, index, len(frames)) for index, frame in enumerate(frames)]
    models.append(fit_model(samples, options))


def _job_seconds(frames: np.ndarray, model: TextureModel) -> float:
    """The whole job, bubble measurements and the store's set-up included."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "frames.zarr")
        zarr.create_array(source, data=frames, chunks=(1, *FRAME))
        outputs = (Path(folder, f"{run}.zarr") for run in itertools.count())
        return median_time(lambda: dprox.run_segment(source, next(outputs), model=model), 3, warm_up=False)


def _unconverged(frame: np.ndarray, model: TextureModel) -> float:
    tight = model.to_dict()
    tight["options"]["tolerance"] = 1e-3
    return float(
        np.mean(apply_model(frame, model).labels != apply_model(frame, TextureModel.from_dict(tight)).labels)
    )
