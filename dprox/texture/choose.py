"""Fit each model that the options allow to the samples of a dataset, for `compare` to choose among."""

from collections.abc import Mapping, Sequence

import numpy as np

from dprox.errors import InputError
from dprox.texture.compare import Choice, compare
from dprox.texture.exposure import Exposure
from dprox.texture.fit_tone import fit_tones
from dprox.texture.given import fit_given
from dprox.texture.labeller import Candidate
from dprox.texture.mixture.fit import SCALES, learn
from dprox.texture.mixture.gaussians import cell_side
from dprox.texture.mixture.scene import join
from dprox.texture.motion import FEWEST_FRAMES, fit_motion, restlessness
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import Sample

_PIXELS, _FRAMES = 1_000_000, 4  # of the sample, on which tones are fitted and the models compared


def common_exposure(samples: Sequence[Sample]) -> Exposure:
    """That to which the others are brought: the first that is not flat."""
    return next((sample.exposure for sample in samples if sample.exposure.level), Exposure())


def choose(samples: Sequence[Sample], options: SegmentOptions) -> Choice | None:
    """None if the data are flat."""
    if options.by == "labels":
        frames = [sample.prepared(options, "labels") for sample in samples]
        given = fit_given(frames, options)
        evidence = given.labeller.observe(frames[0])
        return Choice(given, "as asked", frames[:1], evidence.solve(1.0, None)[:1], evidence)
    models = options.models
    if samples[0].ndim == 1:
        if "texture" not in models:
            raise InputError(f'by="{options.by}" is for images; find_changes gives the levels of a signal')
        models = ("texture",)
    exposure = common_exposure(samples)
    gains = {sample: 1.0 if sample.window else exposure.gain_from(sample.exposure) for sample in samples}
    painted = [sample for sample in samples if sample.marks is not None]
    count = painted_phases([sample.marks for sample in painted], options)
    film = [sample for sample in samples if _same_film(sample, samples[0])]
    motion = None
    if models == ("motion",) or ("motion" in models and len(film) >= FEWEST_FRAMES and count == 2):
        moving = [sample.prepared(options, "motion").scaled(gains[sample]) for sample in film]
        changes = np.array(restlessness(moving))
        typical = np.median(changes[3 * changes >= changes.max()])  # the most restless may show a hand
        picks = _most_varied(dict(zip(film, -np.abs(changes - typical), strict=True)))
        motion = fit_motion(moving, [moving[film.index(sample)] for sample in picks])
    if motion is None or not motion.tones.step:
        picks = _most_varied({sample: sample.spread * gain for sample, gain in gains.items()})
    picks = painted or picks
    frames = [sample.prepared(options, "tone").scaled(gains[sample]) for sample in picks]

    candidates = {}
    if "texture" in models and (pieces := [p.scaled(gains[s]) for s in samples for p in s.scenes]):
        scene = join(pieces, cell_side(2 * (options.scale or SCALES[-1])))
        candidates["texture"] = learn(scene, options)[0]
    if "tone" in models:
        candidates["tone"] = Candidate(fit_tones(frames, count))
    if motion and (motion.tones.step or not candidates):
        candidates["motion"] = Candidate(motion)
    marks = [sample.marks for sample in picks]
    return compare(candidates, frames, marks, options) if candidates else None


def painted_phases(marks: Sequence[np.ndarray | None], options: SegmentOptions) -> int:
    """How many phases the strokes mark, or else how many are asked for."""
    painted = {int(mark) for each in marks if each is not None for mark in np.unique(each[each > 0])}
    return len(painted) or options.phases


def _most_varied(spreads: Mapping[Sample, float]) -> list[Sample]:
    """A few of the more varied frames, which are likelier to show each phase."""
    ranked = sorted(spreads, key=lambda sample: -spreads[sample])
    count = min(max(_PIXELS // ranked[0].pixels.size, 1), len(ranked) if ranked[0].window else _FRAMES)
    return ranked[:: max(len(ranked) // (2 * count), 1)][:count]


def _same_film(sample: Sample, other: Sample) -> bool:
    alike = (sample.film, sample.pixels.shape) == (other.film, other.pixels.shape)
    return alike and sample.film is not None and sample.window is None
