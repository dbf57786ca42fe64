"""One frame that is segmented again after each new stroke. What does not depend on strokes is kept."""

import copy
import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dprox.texture.apply import apply_model, finish
from dprox.texture.choose import painted_phases
from dprox.texture.compare import _AS_FAITHFUL, compare
from dprox.texture.exposure import Exposure
from dprox.texture.fit import fit_model, untuned, with_choice
from dprox.texture.fit_tone import fit_tones
from dprox.texture.frames import prepare
from dprox.texture.labeller import Candidate, Evidence
from dprox.texture.mixture.fit import learn
from dprox.texture.mixture.labeller import Mixture
from dprox.texture.mixture.scene import view
from dprox.texture.options import SegmentOptions
from dprox.texture.result import Segmentation
from dprox.texture.sample import Sample, marks_in, sample_frame
from dprox.texture.strokes import agreement, follow_strokes


class Canvas:
    """A frame with its mask and reference, as in `segment_texture`."""

    def __init__(
        self, image: ArrayLike, *, mask: ArrayLike | None = None, reference: ArrayLike | None = None
    ) -> None:
        self._image, self._pictures = np.asanyarray(image), {"mask": mask, "reference": reference}
        self._frame = prepare(self._image, SegmentOptions(), mask, reference, "tone")
        self._tones = functools.cache(lambda phases: fit_tones([self._frame], phases))
        self._observed = functools.lru_cache(1)(lambda tones: _solved_once(tones.observe(self._frame)))
        self._view = functools.cache(lambda: view(prepare(self._image, SegmentOptions(), mask, reference)))

    def segment(self, strokes: ArrayLike | None = None, **choices: Any) -> Segmentation:
        """As `segment_texture` with the options `choices`, but with no h or v, and raising no warning."""
        options = SegmentOptions(**choices)
        if strokes is None or options.models[0] not in ("texture", "tone") or len(self._frame.shape) == 1:
            sample = sample_frame(self._image, options, strokes=strokes, **self._pictures)  # type: ignore[arg-type]
            return apply_model(self._image, fit_model([sample], options, fields=False), **self._pictures)  # type: ignore[arg-type]
        marks = marks_in(self._frame, strokes, self._image, least=2)
        options = options.with_strokes(int(marks.max()))
        candidates, observers = {}, {}
        if "texture" in options.models:
            scene, margin, frame = self._view()
            candidates["texture"] = learn(scene.painted(marks), options)[0]
            mixture = candidates["texture"].labeller
            assert isinstance(mixture, Mixture)
            observers["texture"] = [
                _solved_once(mixture.observe_cells(frame, scene, margin, mixture.bank.describe(scene)))
            ]
        if "tone" in options.models:
            candidates["tone"] = Candidate(self._tones(painted_phases([marks], options)))
            # Strokes only say which label each tone has, so its labels seldom change.
            observers["tone"] = [
                self._observed(follow_strokes(candidates["tone"].labeller, [self._frame], [marks]))  # type: ignore[arg-type]
            ]
        kept = {
            by: np.mean(list(agreement([each.solve(1.0, None)[0]], [marks]).values()))
            for by, (each,) in observers.items()
        }
        # No score could then make tone the choice, and scoring is a fifth of the work.
        beaten = len(kept) == 2 and kept["tone"] < kept["texture"] - _AS_FAITHFUL
        choice = compare(
            {"texture": candidates["texture"]} if beaten else candidates,
            [self._frame],
            [marks],
            options,
            observers,
        )
        choice = replace(choice, reason="it follows the strokes best") if beaten else choice
        sample = Sample(self._image, self._pictures["mask"], self._pictures["reference"], None, None, 2)
        model = with_choice(
            replace(untuned(sample, options), exposure=Exposure.of(self._frame)), choice, True
        )
        return finish(choice.evidence, [], model, False)


def _solved_once(evidence: Evidence) -> Evidence:
    solve = functools.cache(evidence.solve)
    return replace(evidence, solve=lambda *given: copy.deepcopy(solve(*given)))
