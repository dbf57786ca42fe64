"""The report in a real browser: the Chromium on PATH, driven by Playwright."""

import numpy as np
import pytest

import dprox
from dprox.report import page as page_module
from dprox.report.series import pack

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

# The highest row of the first canvas that holds the grey of the data, and where along the row.
HIGHEST_DATA = """() => {
  const canvas = document.querySelector("canvas");
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  for (let i = 0; i < data.length; i += 4) {
    const x = (i / 4) % width, y = Math.floor(i / 4 / width);
    if (x > LEFT + 1 && x < width - RIGHT - 1 && y > TOP + 1 && data[i] > 140 && data[i] < 215) {
      return [(x - LEFT) / (width - LEFT - RIGHT), y];
    }
  }
}"""


def view_of(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return [float(end) for end in page.locator(".viewer").first.get_attribute("data-view").split()]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("friction", ["One mark per record", "slip events", "stick-slip", "Diagnostics of “F”"]),
        ("segmented", ["frame 1, 0.02 s", "All 6 frames", "A bubble counts once", "mean gas fraction"]),
        ("denoised", ["residual, ±", "The search"]),
        ("swept", ["SURE over the grid"]),
        ("interrupted", ["Incomplete", "not computed"]),
    ],
)
def test_every_kind_of_report_loads_offline_with_no_error(show, request, kind, expected):
    page = show(request.getfixturevalue(kind))
    text = page.inner_text("body")
    assert [words for words in [*expected, f"dprox {dprox.__version__}"] if words not in text] == []
    assert page.evaluate("() => [...document.images].every((image) => image.naturalWidth > 0)")


def test_an_interrupted_long_signal_loads(show, windowed):
    assert "4 of 5 windows done" in show(windowed[1]).inner_text("header")


def test_hostile_names_stay_text(show, signals, hostile):
    page = show(signals)
    names = page.locator("section h2").all_inner_texts()
    assert names[:2] == ["<img src=x onerror=alert(2)>", "=2+2"]
    assert all(f"Diagnostics of “{name}”." in page.inner_text("body") for name in hostile)
    assert page.locator("script:not([type])").count() == 1
    assert page.evaluate("() => [...document.images].every((image) => image.naturalWidth > 0)")


def test_the_browser_unpacks_what_python_packed(show, denoised):
    page, rng = show(denoised), np.random.default_rng(0)
    gappy = np.where(rng.random(500) < 0.2, np.nan, 1e6 + rng.normal(size=500))
    for values in (gappy, 1e-12 * rng.standard_cauchy(500), np.full(3, -7.5), np.full(2, np.nan)):
        packed = pack(values, 1e-3 * np.nanmin(np.abs(np.r_[np.diff(values), 1])))
        unpacked = page.evaluate("async (packed) => Array.from(await unpack(packed))", packed)
        np.testing.assert_allclose(unpacked, values, rtol=1e-15, atol=0.51 * packed["step"])


@pytest.mark.parametrize("budget", [10**6, 6000], ids=["in full", "as an envelope"])
def test_a_lone_spike_shows_and_can_be_zoomed_to(show, tmp_path, monkeypatch, budget):
    monkeypatch.setattr(page_module, "_SAMPLES", budget)
    z = np.random.default_rng(0).normal(size=200_000)
    z[150_001] = 100
    dprox.run_filter(z, tmp_path / "out.zarr", order=1, lam=1e3)
    page = show(tmp_path / "out.zarr")
    assert (tmp_path / "page.html").stat().st_size < 2 * min(budget, z.size) + 100_000
    place, row = page.evaluate(HIGHEST_DATA)
    assert place == pytest.approx(0.75, abs=0.003)
    assert row < 30
    whole, box = view_of(page), page.locator("canvas").first.bounding_box()
    spike = box["x"] + 76 + place * (box["width"] - 90)
    page.mouse.move(spike - 40, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(spike + 40, box["y"] + 50)
    page.mouse.up()
    first, last = view_of(page)
    assert 140_000 < first < 150_001 < last < 160_000
    assert page.evaluate(HIGHEST_DATA)[0] == pytest.approx((150_001 - first) / (last - first), abs=0.015)
    page.get_by_role("button", name="all").first.click()
    assert view_of(page) == whole
