"""Denoise a lazy stack on two local workers, and open the result as an xarray Dataset."""

import dask.array
import numpy as np

import dprox
from dprox.cluster import connect

if __name__ == "__main__":  # the workers import this script
    y, x = np.ogrid[:128, :128]
    disc = 100.0 * (np.hypot(y - 64, x - 64) < 40)
    frames = disc + dask.array.random.default_rng(0).normal(0, 20, (8, 128, 128), chunks=(1, 128, 128))

    with connect(workers=2) as client:
        dprox.run_denoise(frames, "denoised.zarr", client=client, overwrite=True)

    result = dprox.open_result("denoised.zarr")["frames"]
    print(f"RMS error: 20 before, {float((result.estimate - disc).std()):.1f} after")
