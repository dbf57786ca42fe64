"""`denoise_image` against the best λ on real and simulated noise, and whether SURE is unbiased on a grid.

Run with `python -m benchmarks.quality_images [cameras generated stacks white bias]`. It prints the tables of
docs/images.md.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import data
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

import dprox
from benchmarks.harness import DATA
from benchmarks.noisy_images import SEEN, UNSEEN, noisy_image
from dprox.images import denoise_image
from dprox.images.risk import GridRisk
from dprox.solvers.convolution import Convolution
from dprox.store import Store
from dprox.tuning.covariance import Covariance

SETS = ("fmd_confocal", "w2s", "myxo", "nuclei", "fmd_widefield", "cc", "polyu", "oct")
SIGMAS = (10, 25, 50)
BLUR = np.outer([0.15, 0.7, 0.15], [0.15, 0.7, 0.15])


def psnr(estimate: np.ndarray, truth: np.ndarray, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean((estimate - truth) ** 2)))


def best_psnr(z: np.ndarray, truth: np.ndarray, peak: float = 255, kernel: Any = None) -> float:
    """Of plain first-order TV, at the λ chosen with the truth."""
    single, size = z.astype(np.float32), np.std(z - truth)

    def loss(log: float) -> float:
        return -psnr(denoise_image(single, lam=size * np.exp(log), kernel=kernel).estimate, truth, peak)

    return -optimize.minimize_scalar(loss, bounds=(-4, 2.3), options={"xatol": 0.04}).fun


def calibrated_psnr(z: np.ndarray, truth: np.ndarray, peak: float) -> tuple[float, float]:
    """Of scikit-image's calibrated TV: its J-invariant output, and the plain filter at its weight."""
    choices = {"weight": np.geomspace(0.01, 1, 12), "channel_axis": [-1 if z.ndim == 3 else None]}
    scaled = (z / peak).astype(np.float32)
    invariant, (tested, losses) = calibrate_denoiser(scaled, denoise_tv_chambolle, choices, extra_output=True)
    plain = denoise_tv_chambolle(scaled, **tested[np.argmin(losses)])
    return psnr(invariant(scaled), truth / peak, 1), psnr(plain, truth / peak, 1)


def _header(*columns: str) -> None:
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def _set12() -> list[np.ndarray]:
    return [np.asarray(Image.open(path), float) for path in sorted((DATA / "images").glob("*.png"))]


def camera_table() -> None:
    _header("set", "images", "noisy", "scikit-image", "best λ", "dprox", "worst against best λ", "warned")
    for name in SETS:
        scores = []
        for file in map(np.load, sorted((DATA / "noise" / name).glob("*.npz"))):
            z, peak = file["noisy"], float(file["peak"])
            truth, result = file["gain"] * file["reference"].astype(float) + file["offset"], denoise_image(z)
            own, best = psnr(result.estimate, truth, peak), best_psnr(z, truth, peak)
            scores.append(
                [psnr(z, truth, peak), *calibrated_psnr(z, truth, peak), best, own, bool(result.warnings)]
            )
        noisy, invariant, plain, best, own, warned = np.transpose(scores)
        means = (noisy.mean(), max(invariant.mean(), plain.mean()), best.mean(), own.mean())
        figures = " | ".join(f"{mean:.2f}" for mean in means)
        print(
            f"| {name} | {len(own)} | {figures} | {(own - best).min():+.2f} | {warned.sum():.0f} |",
            flush=True,
        )


def generated_table() -> None:
    _header("scenes", "seeds", "within 1 dB", "mean", "failed", "failed with no warning", "warned")
    for name, scenes, seeds in (("in view", SEEN, range(1000, 1100)), ("new", UNSEEN, range(2000, 2100))):
        scores = []
        for case in (noisy_image(seed, scenes) for seed in seeds):
            result, best = denoise_image(case.noisy), best_psnr(case.noisy, case.truth)
            own, noisy = psnr(result.estimate, case.truth), psnr(case.noisy, case.truth)
            scores.append([own - best, own < max(best - 2, noisy - 0.005), bool(result.warnings)])
        gain, failed, warned = np.transpose(scores)
        counts = " | ".join(f"{each.sum():.0f}" for each in (failed, failed * (1 - warned), warned))
        figures = f"{(gain > -1).sum()} | {gain.mean():+.2f} | {counts}"
        print(f"| {name} | {seeds[0]} to {seeds[-1]} | {figures} |", flush=True)


def stack_table() -> None:
    rng, places = np.random.default_rng(0), np.indices((256, 256))[..., None]
    paths = rng.uniform(0, 256, (2, 1, 1, 20)) + np.multiply.outer(range(9), rng.normal(0, 12, (2, 1, 1, 20)))
    bubbles = np.array([np.hypot(*(places - at)).min(axis=2) < 10 for at in paths])
    foam = dprox.synthetic.BubbleStack(frames=9, height=256, width=256, radii=(14, 24))
    stacks = {
        "fast bubbles, σ = 15": (100.0 + 80 * bubbles, 15),
        "faint fast bubbles, σ = 15": (100.0 + 15 * bubbles, 15),
        "fast bubbles over still gravel, σ = 15": (np.where(bubbles, 220.0, data.gravel()[:256, :256]), 15),
        "foam whose texture is new in each frame, σ = 5": (np.array([foam.frame(at) for at in range(9)]), 5),
    }
    cases = {
        name: (truth + rng.normal(0, sigma, truth.shape), truth, 255)
        for name, (truth, sigma) in stacks.items()
    }
    clip = dprox.open_frames(DATA / "cameras" / "cine_legacy.cine").compute(scheduler="synchronous")
    still = np.delete(clip[50:], range(20, 25), axis=0).mean(axis=0)
    _header("stack", "noisy", "frames alone", "`--neighbours 2`")
    for name, (z, truth, peak) in (
        {"still Phantom clip": (clip[70:75], still, np.ptp(still))} | cases
    ).items():
        scores = [psnr(z, truth, peak)]
        for neighbours in (0, 2):
            with tempfile.TemporaryDirectory() as folder:
                path = dprox.run_denoise(z, f"{folder}/out.zarr", neighbours=neighbours).path
                scores.append(psnr(Store.open(path).groups()[0].array("estimate")[:], truth, peak))
        print(f"| {name} | {' | '.join(f'{score:.2f}' for score in scores)} |", flush=True)


def on_white(truth: np.ndarray, sigma: float, seed: int, kernel: Any = None) -> tuple[float, ...]:
    """The PSNR by default, with `noise="white"` and at the best λ, and the estimated σ over the true one."""
    seen = truth if kernel is None else ndimage.convolve(truth, kernel, mode="wrap")
    z = seen + sigma * np.random.default_rng(seed).standard_normal(truth.shape)
    found, white = (denoise_image(z, kernel=kernel, noise=noise) for noise in ("auto", "white"))
    scores = psnr(found.estimate, truth), psnr(white.estimate, truth), best_psnr(z, truth, kernel=kernel)
    return *scores, float(np.mean(found.sigma)) / sigma


def white_table() -> None:
    set12 = _set12()
    photographs = [data.camera(), data.coins(), data.moon(), data.text()]
    textures = [image[:256, :256] for image in (data.grass(), data.gravel(), data.brick())]
    groups = [
        ("four Set12 images", set12, None),
        ("the same, blurred, with `kernel=`", set12, BLUR),
        ("scikit-image's camera, coins, moon, text", photographs, None),
        ("its grass, gravel, brick", textures, None),
        ("its astronaut, cat (colour)", [data.astronaut()[:256, 128:384], data.chelsea()], None),
    ]
    _header("images", "σ", "dprox", '`noise="white"`', "best λ", "estimated σ / true σ")
    for name, images, kernel in groups:
        for sigma in SIGMAS if images else ():
            *scores, ratio = np.transpose(
                [on_white(image.astype(float), sigma, sigma + n, kernel) for n, image in enumerate(images)]
            )
            means = " | ".join(f"{score.mean():.2f}" for score in scores)
            print(f"| {name} | {sigma} | {means} | {ratio.min():.2f} to {ratio.max():.2f} |", flush=True)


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
    _header("model", "noise", "true risk", "SURE", "difference, in standard errors", "the same with ε / 10")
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
    warnings.simplefilter("ignore", dprox.DproxWarning)
    tables = {"cameras": camera_table, "generated": generated_table, "stacks": stack_table}
    tables |= {"white": white_table, "bias": bias_table}
    for table in sys.argv[1:] or tables:
        tables[table]()
        print(flush=True)
