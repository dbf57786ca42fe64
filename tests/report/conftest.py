"""Small stores of every kind, made once by the real jobs. A test that damages one works on a copy."""

import shutil
import uuid
import warnings

import numpy as np
import pytest
import zarr

import dprox
from dprox.report import write_report
from dprox.store import Store
from dprox.synthetic.signals import add_noise, oscillation, stick_slip
from dprox.synthetic.textures import BubbleStack

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def tab():
    """One page for all of a module's tests, since opening one is slow; and its complaints and requests."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        page, faults = (
            driver.chromium.launch(executable_path=program, args=FLAGS).new_page(has_touch=True),
            [],
        )
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith("data:") or faults.append(asked.url))
        yield page, faults


@pytest.fixture
def show(tab, tmp_path):
    """Opens a report, or that of a store. Fails the test if the page complains or asks for anything."""
    (page, faults), opened = tab, []
    faults.clear()

    def open_page(source, width=1200):
        path = source if source.suffix == ".html" else write_report(source, tmp_path / "page.html")
        opened.append(f"{path.as_uri()}?{uuid.uuid4()}")  # a reload would restore the controls and the scroll
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(opened[-1])
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    assert faults == opened


def _run(job, inputs, output, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dprox.DproxWarning)
        job(inputs, output, **options)
    return output


def _table(path, columns, rate=1000):
    values = np.column_stack(list(columns.values()))
    header = ",".join(f'"{name}"' for name in ["time (s)", *columns])
    rows = np.column_stack([2 + np.arange(len(values)) / rate, values])
    np.savetxt(path, rows, "%.17g", ",", header=header, comments="", encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def hostile():
    """Names of channels that must stay text."""
    return ["</script><script>alert(1)</script>", "=1+1", "a/b", "..", "é µ $x^$ 力"]


@pytest.fixture(scope="session")
def signals(tmp_path_factory, hostile):
    """Three records with hostile names. The first has the hostile channels."""
    folder = tmp_path_factory.mktemp("signals")
    z = [add_noise(stick_slip(1500, seed=seed), 0.002, seed=seed) for seed in range(5)]
    z[0][700:720] = np.nan
    files = [
        _table(folder / "<img src=x onerror=alert(2)>.csv", dict(zip(hostile, z, strict=True))),
        _table(folder / "=2+2.csv", {"Force (N)": z[1]}),
        _table(folder / "...csv", {"@SUM(A1)": z[2]}),
    ]
    return _run(dprox.run_filter, files, folder / "out.zarr", coupling="independent", noise="white")


@pytest.fixture(scope="session")
def friction(tmp_path_factory):
    folder = tmp_path_factory.mktemp("friction")
    truths = {"k168Nm_v400": stick_slip(4000), "k168Nm_v4300": oscillation(4000)}
    files = [_table(folder / f"{name}.csv", {"F": add_noise(x, 0.001)}, 2000) for name, x in truths.items()]
    return _run(dprox.run_friction, files, folder / "out.zarr", mass=30.7, noise="white")


@pytest.fixture(scope="session")
def segmented(tmp_path_factory):
    """Frames 1, 3, … 11 of a stack, in three units, with physical scales and a region of interest."""
    folder = tmp_path_factory.mktemp("segmented")
    stack = BubbleStack(frames=12, height=91, width=121, radii=(10, 22))
    np.save(folder / "foam.npy", [stack.frame(index) for index in range(12)])
    scales = {"fps": 50, "pixel_size": 0.25, "pixel_unit": "µm", "frames": "1::2", "unit_frames": 2}
    options = {"lam": 1, "alpha": 2, "roi": "4:,:", "fields": True}
    return _run(dprox.run_segment, folder / "foam.npy", folder / "out.zarr", **options, **scales)


@pytest.fixture(scope="session")
def denoised(tmp_path_factory):
    """Two frames in colour."""
    folder = tmp_path_factory.mktemp("denoised")
    frames = np.random.default_rng(0).normal(100, 5, (2, 40, 50, 3))
    frames[:, 10:30, 10:30, 0] += 80
    np.save(folder / "colour.npy", frames)
    return _run(dprox.run_denoise, folder / "colour.npy", folder / "out.zarr", read={"axes": "tyxc"})


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """A curve and a surface, the latter on a grid that is not square."""
    folder = tmp_path_factory.mktemp("swept")
    stack = BubbleStack(frames=1, height=48, width=48, radii=(10, 14))
    grid = {"method": ["rof-s", "coupled"], "lam": [0.2, 0.6, 2, 6], "alpha": [1, 3, 9]}
    truth = 0.5 + 0.4 * stack.labels(0)
    return _run(dprox.run_sweep, stack.frame(0), folder / "out.zarr", truth=truth, **grid)


def _interrupt(source, copy, shard):
    """A store as a kill would leave it: its second unit has a torn shard and no mark."""
    store = Store(shutil.copytree(source, copy))
    (group,) = store.groups()
    group.mark_path(1).unlink()
    assert (group.path / shard).exists()
    (group.path / shard).write_bytes(b"torn")
    group.update(finalised=False, tables={}, summary={})
    store.update(complete=False)
    return store.path


@pytest.fixture(scope="session")
def interrupted(segmented):
    return _interrupt(segmented, segmented.with_name("interrupted.zarr"), "labels/c/1/0/0")


@pytest.fixture(scope="session")
def windowed(tmp_path_factory):
    """A signal filtered in windows of 4096 samples: complete, and interrupted."""
    folder = tmp_path_factory.mktemp("windowed")
    z = zarr.create_array(folder / "z.zarr", data=add_noise(stick_slip(20_000), 0.002))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dprox.jobs.signals.long_signal.WINDOW", 4096)
        store = _run(dprox.run_filter, z, folder / "out.zarr", lam=0.1, read={"rate": 1e6})
    return store, _interrupt(store, folder / "interrupted.zarr", "estimate/c/0/1")
