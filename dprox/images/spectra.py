"""The power of small patches in bands of spatial frequency, and the spectra that noise may have."""

import functools

import numpy as np

SIDE = 16  # of a patch
# A band is a rectangle of cosine modes, between these indices along each axis. Index 0 is left out: those
# modes hold shading and stripes.
_EDGES = np.array([1, 3, 5, 8, 12, SIDE])
_ALONG = (_EDGES[:-1, None] <= np.arange(SIDE)) & (np.arange(SIDE) < _EDGES[1:, None])
MODES = np.kron(_ALONG, _ALONG).sum(axis=1)  # in each band
MEAN = np.kron(_ALONG, _ALONG) / MODES[:, None]  # takes values by mode to their means by band
# The modulus of the discrete gradient, for each mode.
FREQUENCY = np.hypot(*2 * np.sin(np.pi / 2 / SIDE * np.indices((SIDE, SIDE)))).ravel()
COARSE = MEAN @ FREQUENCY < 1  # the bands that smoothing keeps in part, whose noise therefore sets λ


def cosine_modes(patches: np.ndarray, unit: float) -> np.ndarray:
    """The orthonormal DCT-II of `patches` (..., SIDE, SIDE), as (..., SIDE²) in `unit`s, without the mean."""
    from scipy import fft

    centred = np.divide(patches - patches[..., :1, :1], unit, out=np.empty(patches.shape, np.float32))
    return fft.dctn(centred, axes=(-2, -1), norm="ortho", overwrite_x=True).reshape(*patches.shape[:-2], -1)


def band_powers(modes: np.ndarray) -> np.ndarray:
    """The mean square of `modes` (n, SIDE²) in each band."""
    return np.square(modes) @ MEAN.T


# A spectrum is held at the middles of SIDE equal steps in frequency, from 0 to π along each axis.
_GRID = np.pi / SIDE * (np.arange(SIDE) + 0.5)
_LAGS = np.arange(1 - SIDE // 2, SIDE // 2)  # beyond them a patch cannot tell noise from scene
_WAVES = np.cos(np.outer(_LAGS, _GRID))


@functools.cache
def leakage() -> np.ndarray:
    """The matrix that takes a spectrum to the mean power of each mode of a patch."""
    from scipy import fft

    along = np.abs(fft.dct(np.exp(1j * np.outer(np.arange(SIDE), _GRID)), axis=0, norm="ortho")) ** 2 / SIDE
    return np.kron(along, along)


@functools.cache
def _band_leakage() -> np.ndarray:
    return MEAN @ leakage()


class White:
    """Independent pixels.

    No scene is exactly the mixture of `likelihood`, so more parameters always gain a little. A model's
    `penalty`, in nats a patch, is about the most that it gained on photographs under a simpler noise.
    """

    start: np.ndarray = np.zeros(0)
    penalty = 0.0

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        """A spectrum (SIDE²,) for each row of `parameters`."""
        return np.ones((len(parameters), SIDE**2))

    def linearised(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum, and the derivatives (bands, parameters) of the logarithm of each band's power."""
        count, step = len(parameters), 1e-6
        spectra = self.spectra(parameters + step * np.eye(count + 1, count, -1))
        logs = np.log(spectra @ _band_leakage().T)
        return spectra[0], (logs[1:] - logs[0]).T / step

    def autocovariance(self, parameters: np.ndarray) -> np.ndarray:
        """Centred in an odd window."""
        if not len(parameters):
            return np.ones((1, 1))
        return _WAVES @ self.spectra(parameters[None]).reshape(SIDE, SIDE) @ _WAVES.T / SIDE**2


class Blurred(White):
    """White noise under a Gaussian blur, with a parameter for its width along each axis, and a white floor.

    A wider blur or a higher floor than these bounds would let the model take a scene for noise.
    """

    start, penalty = np.array([0.0, 0.0, -1.0]), 0.11
    _WIDEST, _HIGHEST_FLOOR = 1.6, 0.3  # pixels; and of the blurred part's variance

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        taps = np.exp(-(0.5 / self._WIDEST**2 + np.exp(parameters[:, :2, None])) * _LAGS**2)
        along = (taps @ _WAVES / taps.sum(axis=2, keepdims=True)) ** 2
        blurred = (along[:, 0, :, None] * along[:, 1, None]).reshape(len(parameters), -1)
        return blurred + blurred.mean(1, keepdims=True) * self._HIGHEST_FLOOR / (
            1 + np.exp(-parameters[:, 2:])
        )


class Processed(White):
    """What demosaicing, resampling and compression leave: the logarithm is a bilinear spline in cos ω.

    Below the first knot the scene hides the noise. There it is taken to rise as 1/ω, as real cameras' does.
    """

    _KNOTS = np.linspace(0.6, np.pi, 5)
    start, penalty = np.zeros(len(_KNOTS) ** 2 - 1), 0.6

    def __init__(self) -> None:
        places, radius = -np.cos(self._KNOTS), np.hypot(*np.meshgrid(_GRID, _GRID)).ravel()
        hats = np.array([np.interp(-np.cos(_GRID), places, hat) for hat in np.eye(len(places))])
        self._basis, self._rise = np.kron(hats, hats)[1:], 1 / np.minimum(radius, np.pi / 2)

    def spectra(self, parameters: np.ndarray) -> np.ndarray:
        return np.exp(parameters @ self._basis) * self._rise
