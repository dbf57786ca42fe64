"""One image or volume in, its phases out."""

import os
from typing import Any

from numpy.typing import ArrayLike

from dprox.errors import InputError
from dprox.labelled import takes_labelled
from dprox.texture.ahead import compile_ahead
from dprox.texture.apply import apply_model
from dprox.texture.fit import fit_model
from dprox.texture.model import TextureModel
from dprox.texture.options import SegmentOptions
from dprox.texture.result import Segmentation
from dprox.texture.sample import sample_frame
from dprox.texture.volume.segment import segment_volume
from dprox.validation import announce

_NO_OPTIONS = ("image", "client", "mask", "reference", "model", "strokes", "volume", "slice_spacing")


@takes_labelled("image")
def segment_texture(
    image: ArrayLike,
    *,
    method: str = "coupled",
    phases: int = 2,
    octaves: tuple[int, int] | None = None,
    lam: float | None = None,
    alpha: float | None = None,
    refine: bool = True,
    search: str = "auto",
    seed: int = 0,
    client: Any = None,
    wavelet: str = "db2",
    contour_weight: float = 1.0,
    tolerance: float | None = None,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    model: TextureModel | str | os.PathLike[str] | None = None,
    scale: float | None = None,
    strokes: ArrayLike | None = None,
    by: str = "auto",
    objects: str | int = "auto",
    shape: str = "auto",
    volume: bool = False,
    slice_spacing: float | None = None,
) -> Segmentation:
    """Split an image or a signal into phases that differ in tone or in texture, and number its objects.

    The phases are found without examples unless there are `strokes`, and doubtful labels draw a warning.
    The regularity h and the power v are estimated too, but only with `refine=False` do labels depend on them.

    Args:
        image: a grey (y, x) or colour (y, x, 3) frame, or a signal.
        method: the estimator of h and v: "coupled", "joint", "rof-s", "rof-id" or "regression".
        phases: how many to look for, up to 16. Of two, 0 is the background.
        octaves: the first and last octaves of the leaders behind h and v. The default is (1, 3).
        lam, alpha: the weights that smooth h and v. They are tuned by SURE unless given.
        refine: False is the paper's procedure, whose labels are thresholds on h.
        search: how SURE is minimised: "auto", "bfgs" or "grid".
        seed: of the random draws.
        client: a dask client to tune on.
        wavelet: of the leaders, "db1" to "db38".
        contour_weight: above 1, contours are smoother.
        tolerance: the relative duality gap at which solves stop. The default moves few labels.
        mask: true on the pixels to use. The others get the label 255.
        reference: a frame of the background alone, which the image is divided by.
        model: an earlier result's, or the path of a saved one. It keeps its own options, but for `objects`
            and `shape`.
        scale: the size in pixels of a texture's elements. Patches narrower than about a third of it join
            their surroundings. It is chosen unless given.
        strokes: marks that decide the phases and their numbers. Either an array of the image's height and
            width, 0 where unmarked and k + 1 on label k; or a colour copy of the image painted in pure red,
            green, blue, yellow, magenta or cyan, of which those present are numbered in that order.
        by: what tells the phases apart: "texture", "tone", "motion" (only with a `model`), or
            "labels" if the image is finished labels. "auto" compares them, unless `lam`, `alpha`, `octaves`,
            `scale` or `refine=False` asks for texture.
        objects: the phase that is counted: "dark", "bright" or its label. "auto" takes what the background
            surrounds. With `by="labels"`, "numbered" says that each value but 0 is an object.
        shape: "round" splits touching objects and fills their bright centres, and "any" takes connected
            regions. "auto" takes "round" where that makes most of a tone's regions ellipses.
        volume: take a (z, y, x) `image` as one 3-D sample. `mask` may then be a slice, a volume, or "sample",
            which finds its outline in air. The result also has `measures`.
        slice_spacing: the distance between a volume's slices, in pixels.

    Returns:
        A `Segmentation`: `labels`, `objects`, `by` and its `reason`, `h`, `v`, `warnings` and the `model`.

    Example:
        >>> import dprox
        >>> from dprox.synthetic import BubbleStack
        >>> stack = BubbleStack(1, 128, 160, radii=(12, 30))
        >>> result = dprox.segment_texture(stack.frame(0))
        >>> bool((result.labels == stack.labels(0)).mean() > 0.97)
        True
    """
    options = SegmentOptions.of_call(locals(), _NO_OPTIONS)
    if volume:
        if reference is not None:
            raise InputError("`reference` is for frames, not for a volume; leave it out")
        found = segment_volume(image, options, slice_spacing, mask, model, strokes, client)
        announce(found.warnings)
        return found
    if model is None:
        compile_ahead(options, tuned=not options.refine)
        sample = sample_frame(image, options, mask=mask, reference=reference, strokes=strokes)
        model = fit_model([sample], options, client, fields=None if client else False)
    elif strokes is None:
        model = _given_model(model, options)
    else:
        raise InputError("the phases are fixed by the model; leave the strokes out, or leave the model out")
    result = apply_model(image, model, mask=mask, reference=reference, fields=True)
    announce(result.warnings)
    return result


def _given_model(model: Any, options: SegmentOptions) -> TextureModel:
    if isinstance(model, str | os.PathLike):
        model = TextureModel.load(model)
    if not isinstance(model, TextureModel):
        raise InputError(
            f"model must be a TextureModel or the path of a saved one, not {type(model).__name__}"
        )
    return model.allow(options)
