"""Denoise a lazy stack on two local workers, and open the result with xarray."""

import dask.array
import numpy as np
import xarray

import dprox
from dprox.cluster import connect

if __name__ == "__main__":  # the workers import this script
    y, x = np.ogrid[:128, :128]
    disc = 100.0 * (np.hypot(y - 64, x - 64) < 40)
    frames = disc + dask.array.random.default_rng(0).normal(0, 20, (8, 128, 128), chunks=(1, 128, 128))

    with connect(workers=2) as client:
        status = dprox.run_denoise(frames, "denoised.zarr", client=client, overwrite=True)

    result = xarray.open_zarr("denoised.zarr", group=status.inputs[0].name, consolidated=False)
    print(f"RMS error: 20 before, {float((result.estimate - disc).std()):.1f} after")
