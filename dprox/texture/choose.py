"""Fit each model that the options allow, compare them by one score, and check the one that wins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dprox.errors import InputError
from dprox.texture.check import doubts
from dprox.texture.exposure import Exposure
from dprox.texture.fit_tone import fit_tones
from dprox.texture.frames import Frame
from dprox.texture.given import fit_given
from dprox.texture.labeller import Candidate, Labeller
from dprox.texture.levels import class_means
from dprox.texture.lighting import blurred
from dprox.texture.masks import interior
from dprox.texture.mixture.fit import SCALES, learn
from dprox.texture.mixture.gaussians import cell_side
from dprox.texture.mixture.scene import Scene, join
from dprox.texture.motion import FEWEST_FRAMES, Motion, fit_motion
from dprox.texture.options import SegmentOptions
from dprox.texture.sample import Sample
from dprox.texture.score import Score, Scorer, matching
from dprox.texture.strokes import agreement, follow_strokes
from dprox.texture.tone import Tones

_PIXELS, _FRAMES = 1_000_000, 4  # of the sample, on which tones are fitted and the models compared
_CLOSE = 0.5  # scores nearer than this chose wrongly about one time in four
_ALIKE = 0.8  # Jaccard index above which two models give the same answer
_AS_FAITHFUL = 0.02  # share of the strokes within which the score decides
_WHOLE = 0.75  # midway between a whole object and the crescent that a slow one leaves
_WHY = {
    "texture": "the phases differ more in texture than in tone",
    "tone": "each phase has its own tone",
    "motion": "objects move over a still background",
}


@dataclass(frozen=True)
class Rival:
    """A model that was compared. `agreement` is the Jaccard index of its phases with the chosen model's."""

    by: str
    score: float | None  # None if it found one phase
    agreement: float = 1.0
    close: bool = False  # it disagrees, and scored almost as well
    labeller: Labeller | None = field(default=None, repr=False, compare=False)  # not saved


@dataclass(frozen=True, eq=False)
class Choice:
    """The model that was taken and why, with some sampled frames and their labels."""

    candidate: Candidate
    reason: str
    frames: list[Frame]
    labels: list[np.ndarray]
    rivals: tuple[Rival, ...] = ()
    exposure: Exposure | None = None
    scene: tuple[Scene, np.ndarray] | None = None  # what texture was fitted on, and its labels


def choose(samples: Sequence[Sample], options: SegmentOptions) -> Choice | None:
    """None if there is nothing to tell apart."""
    if options.by == "labels":
        frames = [sample.prepared(options, "labels") for sample in samples]
        given = fit_given(frames, options)
        return Choice(given, "the frames are finished labels", frames[:1], _labels(given, frames[:1]))
    exposure = next((s.exposure for s in samples if s.exposure.level), samples[0].exposure)
    gains = {sample: exposure.gain_from(sample.exposure) for sample in samples}
    picks = _most_varied(gains)
    frames = [sample.prepared(options, "tone").scaled(gains[sample]) for sample in picks]
    marks = [sample.marks for sample in picks]
    models = options.models
    if samples[0].ndim == 1:
        if "texture" not in models:
            raise InputError(f'by="{options.by}" is for images; find_changes gives the levels of a signal')
        models = ("texture",)

    candidates: dict[str, Candidate] = {}
    scene = None
    if "texture" in models and (pieces := [p.scaled(gains[s]) for s in samples for p in s.scenes]):
        joined = join(pieces, cell_side(2 * (options.scale or SCALES[-1])))
        candidates["texture"], cell_labels = learn(joined, options)
        scene = joined, cell_labels
    if "tone" in models:
        candidates["tone"] = Candidate(fit_tones(frames, _phases(marks, options)))
    film = [sample for sample in samples if _same_film(sample, picks[0])]
    if models == ("motion",) or (
        "motion" in models and len(film) >= FEWEST_FRAMES and _phases(marks, options) == 2
    ):
        own = [at for at, sample in enumerate(picks) if sample in film] or [0]
        frames, marks = [frames[at] for at in own], [marks[at] for at in own]
        candidates["motion"] = Candidate(
            fit_motion([s.prepared(options, "motion").scaled(gains[s]) for s in film])
        )
    if not candidates:
        return None
    return replace(compare(candidates, frames, marks, options), exposure=exposure, scene=scene)


def compare(
    candidates: dict[str, Candidate],
    frames: list[Frame],
    marks: Sequence[np.ndarray | None],
    options: SegmentOptions,
) -> Choice:
    """The best of `candidates` on `frames`, of which some may have strokes."""
    taught = any(each is not None for each in marks)
    if taught:
        candidates = {
            by: replace(c, labeller=follow_strokes(c.labeller, frames, marks)) for by, c in candidates.items()
        }
    labels = {by: _labels(candidate, frames) for by, candidate in candidates.items()}
    kept = {by: agreement(each, marks) for by, each in labels.items()} if taught else {}
    best, warnings = next(iter(candidates)), []
    rivals: tuple[Rival, ...] = ()
    reason = "as asked" if options.by != "auto" else "the only model that suits these data and options"
    if len(candidates) > 1:
        scores = _scores(candidates, frames, labels)
        faithful = {by: np.mean(list(each.values())) for by, each in kept.items()}
        allowed = [by for by in scores if not taught or faithful[by] >= max(faithful.values()) - _AS_FAITHFUL]
        best = max(allowed, key=lambda by: (scores[by], by == "texture"))
        alike = {
            by: matching(_seen(each, frames), _seen(labels[best], frames))[1] for by, each in labels.items()
        }
        if best == "motion" and alike.get("tone", 0) > _ALIKE and "tone" in allowed:
            best = "tone"  # it needs no background
            alike = {
                by: matching(_seen(each, frames), _seen(labels[best], frames))[1]
                for by, each in labels.items()
            }
        rivals = tuple(
            Rival(
                by,
                round(scores[by], 2) if math.isfinite(scores[by]) else None,
                round(alike[by], 3),
                not taught and alike[by] < _ALIKE and scores[by] > scores[best] - _CLOSE,
                candidates[by].labeller,
            )
            for by in sorted(scores, key=lambda by: (by != best, -scores[by]))
        )
        listed = ", ".join(f"{r.by} {'none' if r.score is None else f'{r.score:.1f}'}" for r in rivals)
        why = "it follows the strokes best" if len(allowed) == 1 else _WHY[best]
        reason = f"{why if math.isfinite(scores[best]) else 'no model finds two phases'} (scores: {listed})"
        warnings = [
            f"{best} tells the phases apart only a little better than {rival.by}, which gives other labels; "
            f'look at them, and if they are wrong try by="{rival.by}"'
            for rival in rivals
            if rival.close
        ]
    winner = candidates[best]
    warnings += doubts(winner.labeller, frames, labels[best], kept.get(best), options)
    return Choice(
        replace(winner, warnings=(*winner.warnings, *warnings)), reason, frames, labels[best], rivals
    )


def _scores(
    candidates: dict[str, Candidate], frames: list[Frame], labels: dict[str, list[np.ndarray]]
) -> dict[str, float]:
    """On the frames; and for motion, by how much it beats the best of the others on what changes."""
    tones = candidates["tone"].labeller
    assert isinstance(tones, Tones)
    lighting = replace(tones.lighting, contrast=(1.0,))
    even = [replace(f, image=lighting.flatten(f)) if tones.colour[0] == 1 else f for f in frames]
    still = {by: each for by, each in labels.items() if by != "motion"}
    scores = _totals(even, still)
    if "motion" in candidates and isinstance(motion := candidates["motion"].labeller, Motion):
        best, changes = max(scores, key=lambda by: scores[by]), [motion.difference(frame) for frame in frames]
        moving = _totals(changes, {by: labels[by] for by in (best, "motion")})
        lead = moving["motion"] - moving[best] if math.isfinite(moving[best]) else moving["motion"]
        scores["motion"] = (scores[best] if math.isfinite(scores[best]) else 0) + lead
        if math.isfinite(lead) and _wholeness(frames, changes, labels["motion"]) < _WHOLE:
            scores["motion"] = min(scores["motion"], scores[best] - _CLOSE / 2)
        if not math.isfinite(moving["motion"]):
            scores["motion"] = -math.inf
    return scores


def _totals(frames: list[Frame], labels: dict[str, list[np.ndarray]]) -> dict[str, float]:
    scorers = [Scorer(frame) for frame in frames]
    return {
        by: Score.mean([s(plane) for s, plane in zip(scorers, each, strict=True)]).total
        for by, each in labels.items()
    }


def _wholeness(frames: list[Frame], changes: list[Frame], labels: list[np.ndarray]) -> float:
    """The share of the moving regions' edges that are in the frame, rather than in the background."""
    shared, total = 0.0, 1e-300
    for frame, change, own in zip(frames, changes, labels, strict=True):
        pixels, width = np.flatnonzero(~interior(own, 1) & frame.used), own.shape[1]
        steps = np.array([[1], [width]])
        seen, changed = (
            plane.take(pixels + steps, mode="clip").astype(np.float64)
            - plane.take(pixels - steps, mode="clip")
            for plane in (blurred(frame.image), blurred(change.image))
        )
        shared, total = shared + np.sum(seen * changed), total + np.sum(changed**2)
    return shared / total


def _most_varied(gains: dict[Sample, float]) -> list[Sample]:
    """The frames with strokes, or else a few of the more varied, which are likelier to show each phase."""
    if painted := [sample for sample in gains if sample.marks is not None]:
        return painted
    ranked = sorted(gains, key=lambda sample: -sample.spread * gains[sample])
    count = min(
        max(_PIXELS // ranked[0].pixels.size, 1), _FRAMES if ranked[0].window is None else len(ranked)
    )
    return ranked[:: max(len(ranked) // (2 * count), 1)][:count]


def _same_film(sample: Sample, other: Sample) -> bool:
    alike = (sample.film, sample.pixels.shape) == (other.film, other.pixels.shape)
    return alike and sample.film is not None and sample.window is None


def _phases(marks: Sequence[np.ndarray | None], options: SegmentOptions) -> int:
    painted = {int(mark) for each in marks if each is not None for mark in np.unique(each[each > 0])}
    return len(painted) or options.phases


def _labels(candidate: Candidate, frames: Sequence[Frame]) -> list[np.ndarray]:
    return [candidate.labeller.observe(frame).solve(1.0, None)[0] for frame in frames]


def _seen(labels: Sequence[np.ndarray], frames: Sequence[Frame]) -> np.ndarray:
    return np.concatenate(
        [own.ravel()[::7][frame.used.ravel()[::7]] for own, frame in zip(labels, frames, strict=True)]
    )


def brightness(choice: Choice) -> tuple[float, ...]:
    """The mean of each phase, in the order of their labels."""
    numbers = choice.candidate.labeller.numbers
    values = _seen([frame.image + np.float32(frame.offset) for frame in choice.frames], choice.frames)
    return tuple(
        class_means(values, _seen(choice.labels, choice.frames), max(numbers) + 1)[list(numbers)].tolist()
    )
