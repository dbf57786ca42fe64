"""How close `denoise_image` comes to the best λ, and whether SURE is unbiased on a grid.

Run with `python -m benchmarks.quality_images`. It prints the tables of docs/images.md and
docs/image-solvers.md.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import data

from benchmarks.harness import DATA
from dprox.images import denoise_image
from dprox.images.risk import GridRisk
from dprox.solvers.convolution import Convolution
from dprox.tuning.covariance import Covariance

SIGMAS = (10, 25, 50)
BLUR = np.outer([0.15, 0.7, 0.15], [0.15, 0.7, 0.15])


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((estimate - truth) ** 2)))


def shortfall(truth: np.ndarray, sigma: float, seed: int, kernel: Any = None) -> tuple[float, float, float]:
    """The tuned PSNR, its loss against the best λ's, and the estimated σ over the true one."""
    seen = truth if kernel is None else ndimage.convolve(truth, kernel, mode="wrap")
    z = seen + sigma * np.random.default_rng(seed).standard_normal(truth.shape)
    tuned = denoise_image(z, kernel=kernel)
    best = optimize.minimize_scalar(
        lambda log: -psnr(denoise_image(z, lam=tuned.lam * np.exp(log), kernel=kernel).estimate, truth),
        bounds=(-1.5, 1.5),
        options={"xatol": 0.02},
    )
    reached = psnr(tuned.estimate, truth)
    return reached, max(-best.fun - reached, 0), float(np.mean(tuned.sigma)) / sigma


def tuning_table() -> None:
    set12 = [np.asarray(Image.open(path), float) for path in sorted((DATA / "images").glob("*.png"))]
    photographs = [data.camera(), data.coins(), data.moon(), data.text()]
    textures = [image[:256, :256] for image in (data.grass(), data.gravel(), data.brick())]
    groups = [
        ("four Set12 images", set12, None),
        ("the same, blurred, with `kernel=`", set12, BLUR),
        ("scikit-image's camera, coins, moon, text", photographs, None),
        ("its grass, gravel, brick", textures, None),
        ("its astronaut, cat (colour)", [data.astronaut()[:256, 128:384], data.chelsea()], None),
    ]
    print("| images | σ | PSNR (dB) | mean loss (dB) | worst loss (dB) | estimated σ / true σ |")
    print("|---|---|---|---|---|---|")
    for name, images, kernel in groups:
        for sigma in SIGMAS if images else ():
            reached, loss, ratio = np.transpose(
                [shortfall(image.astype(float), sigma, sigma + n, kernel) for n, image in enumerate(images)]
            )
            print(
                f"| {name} | {sigma} | {reached.mean():.2f} | {loss.mean():.3f} | {loss.max():.3f} "
                f"| {ratio.min():.2f} to {ratio.max():.2f} |"
            )


def bias_table(draws: int = 200, side: int = 32) -> None:
    y, x = np.mgrid[:side, :side]
    disc = (np.hypot(y - 14, x - 17) < 9).astype(float)
    design, blur = np.array([[1.0, 1], [2, 1], [3, 1]]), Convolution(BLUR, disc.shape)
    fields, colours = np.array([0.5 * disc, 1 - disc]), np.array([disc, -disc, 0.3 * disc.T])
    leaders = np.einsum("jk,k...->j...", design, fields)
    models: list[tuple[str, np.ndarray, np.ndarray, tuple[float, ...], dict[str, Any]]] = [
        ("TV", disc[None], disc[None], (0.3,), {}),
        ("colour TV", colours, colours, (0.5,), {}),
        ("TV through a blur", blur.apply(disc)[None], disc[None], (0.2,), {"blur": blur}),
        ("Joint", leaders, fields[:1], (0.5, 2.0), {"design": design, "coupled": False}),
        ("Coupled", leaders, fields[:1], (0.5, 2.0), {"design": design}),
    ]
    print("| model | noise | true risk | SURE | difference, in standard errors | the same with ε / 10 |")
    print("|---|---|---|---|---|---|")
    for name, clean, truth, params, settings in models:
        for kind, taps in (("white", np.ones((1, 1))), ("correlated", np.outer([1, 0.6], [1, 0.4]))):
            draw, covariance = _noise(0.3 * taps, clean.shape)
            risks = np.empty((2, 2, draws))
            for finer, n in np.ndindex(2, draws):
                term = GridRisk(clean + draw(n), covariance, seed=n, truth=truth, **settings)
                term.stein.epsilon /= 10**finer
                risk = term(params)
                risks[:, finer, n] = risk.sure, risk.error
            sure, error = risks
            scores = (sure - error).mean(axis=1) / (sure - error).std(axis=1, ddof=1) * np.sqrt(draws)
            means = f"{error[0].mean():.1f} | {sure[0].mean():.1f}"
            print(f"| {name} | {kind} | {means} | {scores[0]:+.1f} | {scores[1]:+.1f} |")


def _noise(taps: np.ndarray, shape: tuple[int, ...]) -> tuple[Callable[[int], np.ndarray], Covariance]:
    """White noise filtered by `taps`, independent between channels, and its covariance."""
    from scipy.signal import convolve, correlate

    def draw(seed: int) -> np.ndarray:
        white = np.random.default_rng((0, seed)).standard_normal(np.add(shape, (1, *taps.shape)) - 1)
        return convolve(white, taps[None], "valid")

    return draw, Covariance(np.multiply.outer(np.eye(shape[0]), correlate(taps, taps)))


if __name__ == "__main__":
    tuning_table()
    print()
    bias_table()
