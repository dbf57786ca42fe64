"""Compare fitted models by the one score, or by the strokes, and check the one that wins."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dprox.texture.annotations import without_annotations
from dprox.texture.check import CLEAR, are_objects, doubts, has_still_parts
from dprox.texture.frames import Frame
from dprox.texture.labeller import Candidate, Evidence, Labeller
from dprox.texture.motion import Motion
from dprox.texture.options import SegmentOptions
from dprox.texture.score import jaccard, scores_of
from dprox.texture.strokes import agreement, follow_strokes
from dprox.texture.tone import Tones

# These three are in units of the score, and were chosen on the images of benchmarks/quality_phases.py.
_PRIOR = 0.25  # for tone, which is the commoner case; and against a model that doubts its own phases
_CLOSE = 0.3  # nearly every wrong choice was won by less
_ONE_PHASE = 1.0  # a smooth random field, cut at its median, scores less
_ALIKE = 0.8  # Jaccard index above which two models give the same answer
_AS_FAITHFUL = 0.02  # share of the strokes within which the score decides
_WHY = {
    "texture": "the phases differ more in texture than in tone",
    "tone": "each phase has its own tone",
    "motion": "objects move over a still background",
}
Labels = Mapping[str, Sequence[np.ndarray]]  # each model's, on each frame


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
    """The model that was taken and why, with the frames that it was judged on and their labels."""

    candidate: Candidate
    reason: str
    frames: Sequence[Frame]
    labels: Sequence[np.ndarray]
    evidence: Evidence  # of the first frame
    rivals: tuple[Rival, ...] = ()


def compare(
    candidates: Mapping[str, Candidate],
    frames: Sequence[Frame],
    marks: Sequence[np.ndarray | None],
    options: SegmentOptions,
    known: Mapping[str, Sequence[Evidence]] | None = None,
) -> Choice:
    """The best of `candidates` on `frames`, some of which may have strokes. Some evidence may be `known`."""
    taught = any(each is not None for each in marks)
    models = {
        by: follow_strokes(c.labeller, frames, marks) if taught else c.labeller
        for by, c in candidates.items()
    }
    evidence = {
        by: [
            replace(each, solve=functools.cache(each.solve))
            for each in (known or {}).get(by) or map(model.observe, frames)
        ]
        for by, model in models.items()
    }
    labels = {by: [each.solve(1.0, None)[0] for each in own] for by, own in evidence.items()}
    kept = {by: agreement(own, marks) for by, own in labels.items() if taught}
    best = next(iter(models))
    rivals: tuple[Rival, ...] = ()
    reason = "as asked" if options.by != "auto" else "no other model takes these data and options"
    scores = _scores(models, frames, labels) if "tone" in models else {}
    clarity = scores.get("tone", 0.0)
    if len(models) > 1:
        scores = {
            by: s + _PRIOR * ((by != "texture") - bool(candidates[by].warnings)) for by, s in scores.items()
        }
        if clarity < CLEAR and math.isfinite(scores.get("texture", -math.inf)):  # tone fails its own check
            scores["tone"] = min(scores["tone"], scores["texture"] - _CLOSE / 2)
        faithful = {by: float(np.mean(list(each.values()))) for by, each in kept.items()}
        if "texture" in faithful:  # fitted to those very strokes, it errs twice as often elsewhere
            faithful["texture"] = 2 * faithful["texture"] - 1
        allowed = [by for by in scores if not taught or faithful[by] >= max(faithful.values()) - _AS_FAITHFUL]
        best = _best({by: scores[by] for by in allowed}, frames, labels)
        ranked = sorted(scores, key=lambda by: (by != best, -scores[by]))
        rivals = tuple(
            _rival(by, best, scores, models[by], jaccard(labels[by], labels[best], frames), taught)
            for by in ranked
        )
        reason = _WHY[best] if math.isfinite(scores[best]) else "no model finds two clear phases"
        listed = ", ".join(f"{r.by} {'none' if r.score is None else f'{r.score:.1f}'}" for r in rivals)
        reason = f"{'it follows the strokes best' if len(allowed) == 1 else reason} (scores: {listed})"
    warnings = [
        *candidates[best].warnings,
        *doubts(models[best], frames, labels[best], kept.get(best), clarity, options),
    ]
    warnings += [
        f"{rival.by} explains the data about as well as {best}, and gives other labels; look at them, and if "
        f'they are wrong try by="{rival.by}"'
        for rival in rivals
        if rival.close
    ]
    moves = (
        best == "tone" and not taught and any(r.by == "motion" and r.score and not r.close for r in rivals)
    )
    if moves and has_still_parts(labels[best], [own > 0 for own in labels["motion"]]):
        warnings.append('much of what is outlined never moves; if that is the rig, try by="motion"')
    winner = Candidate(models[best], warnings, candidates[best].settled)
    return Choice(winner, reason, frames, labels[best], evidence[best][0], rivals)


def _best(scores: Mapping[str, float], frames: Sequence[Frame], labels: Labels) -> str:
    """The highest score. Tone is the simplest model, so it is taken wherever it gives the same answer."""
    best, tone = max(scores, key=lambda by: (scores[by], by == "texture")), scores.get("tone", -math.inf)
    if scores[best] < _ONE_PHASE and scores.get("texture") == -math.inf:
        return "texture"
    if best == "motion" and scores[best] > tone + _CLOSE:
        return best  # however little more tone counts, that stands still
    return "tone" if math.isfinite(tone) and jaccard(labels["tone"], labels[best], frames) > _ALIKE else best


def _rival(
    by: str, best: str, scores: Mapping[str, float], model: Labeller, alike: float, taught: bool
) -> Rival:
    close = not taught and alike < _ALIKE and scores[by] > max(scores[best], -_CLOSE) - _CLOSE
    return Rival(
        by, round(scores[by], 2) if math.isfinite(scores[by]) else None, round(alike, 3), close, model
    )


def _scores(models: Mapping[str, Labeller], frames: Sequence[Frame], labels: Labels) -> dict[str, float]:
    """On the frames, less their shading. Motion's is the best of those, plus its lead on what changes."""
    tones, motion = models["tone"], models.get("motion")
    assert isinstance(tones, Tones)
    frames = [without_annotations(frame)[0] for frame in frames]
    shading = replace(tones.lighting, contrast=(1.0,))
    even = [replace(frame, image=shading.flatten(frame)) if not frame.chroma else frame for frame in frames]
    scores = scores_of(even, {by: own for by, own in labels.items() if by != "motion"})
    if isinstance(motion, Motion):
        best, changes = max(scores, key=lambda by: scores[by]), [motion.difference(frame) for frame in frames]
        theirs, own = scores_of(changes, {by: labels[by] for by in (best, "motion")}).values()
        scores["motion"] = own + (scores[best] - theirs if math.isfinite(theirs) else 0)
        if not are_objects(frames, changes, [own == motion.tones.labels[-1] for own in labels["motion"]]):
            scores["motion"] = min(scores["motion"], scores[best] - 1)
    return scores
