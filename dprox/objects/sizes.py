"""The distribution of the objects' sizes, in four numbers."""

import numpy as np

SIZES = ("d10", "d50", "d90", "sauter_diameter")


def size_distribution(diameters: np.ndarray, cut: np.ndarray | None = None) -> dict[str, float]:
    """The diameters that 10%, 50% and 90% of the objects lie under, and the Sauter mean Σd³ / Σd².

    Objects that are `cut` by a border look too small, and are left out. With none left, all four are NaN.
    """
    whole = np.asarray(diameters, float)
    if cut is not None:
        whole = whole[~np.asarray(cut, bool)]
    if not whole.size:
        return dict.fromkeys(SIZES, float("nan"))
    values = *np.percentile(whole, [10, 50, 90]), np.sum(whole**3) / np.sum(whole**2)
    return dict(zip(SIZES, map(float, values), strict=True))
