"""What a reader does with a report, by mouse, touch and keyboard, on a phone and on a laptop."""

import base64
import io
import re
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import dprox
from dprox.report import page as page_module
from dprox.report import stepper, write_report
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")

WIDTHS = pytest.mark.parametrize("width", [390, 1280])
HANDS = pytest.mark.parametrize(
    ("hand", "width"), [("touch", 390), ("keyboard", 390), ("mouse", 1280), ("keyboard", 1280)]
)
OFFSET, RATE = 1e6, 1000
LEVELS = np.repeat([0, 0.5, 0, 1, 0.5, 1, 0, 1.0], 100)
A4 = 718  # CSS pixels between margins of 10 mm


def report_of(job, source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dprox.DproxWarning)
        job(source, source.with_name(f"{job.__name__}.zarr"), **options)
    return write_report(source.with_name(f"{job.__name__}.zarr"))


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """A current with three states on an offset of a million, beside a constant bias."""
    path = tmp_path_factory.mktemp("record") / "pore.csv"
    current = OFFSET + LEVELS + np.random.default_rng(0).normal(0, 0.02, LEVELS.size)
    rows = np.column_stack([np.arange(LEVELS.size) / RATE, current, np.full(LEVELS.size, 0.3)])
    np.savetxt(path, rows, "%.17g", ",", header="time (s),current (pA),bias (V)", comments="")
    return path, current


@pytest.fixture(scope="module")
def filtered(record):
    return report_of(dprox.run_filter, record[0], order=1, coupling="independent")


@pytest.fixture(scope="module")
def states(record):
    return report_of(dprox.run_changes, record[0], channel="current", states=3)


@pytest.fixture(scope="module")
def film(segmented):
    """Four of its six frames: the first, the last, and one that is made to warn."""
    warned = {4: ["the light has changed"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stepper, "_MOST_STEPS", 4)
        patch.setattr(stepper, "frame_warnings", lambda contents: warned)
        return write_report(segmented, segmented.with_name("film.html"))


def press(control, hand):
    {"mouse": control.click, "touch": control.tap, "keyboard": lambda: control.press("Space")}[hand]()
    settle(control.page)


def settle(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def wholly_seen(element):
    """Whether it lies in the window, with nothing over it and none of its text cut off."""
    return element.evaluate("""(element) => {
      const { left, right, top, bottom } = element.getBoundingClientRect();
      const over = document.elementFromPoint((left + right) / 2, (top + bottom) / 2);
      return left >= 0 && top >= 0 && right <= innerWidth && bottom <= innerHeight + 1
        && element.contains(over) && element.scrollWidth <= element.clientWidth + 1
        && element.scrollHeight <= element.clientHeight + 1;
    }""")


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def reading(page):
    """The readout's time, and each channel's data."""
    lines = dict(line.split(": ") for line in page.locator(".viewer output span").all_inner_texts())
    return {name: number(re.match(r"(?:data )?([^,]*)", text)[1]) for name, text in lines.items()}


def column(table, heading):
    headings = table.locator("th").all_inner_texts()
    return table.locator(f"td:nth-child({headings.index(heading) + 1})").all_inner_texts()


def pixels_of(canvas):
    """A canvas has one of its pixels to each of the screen's."""
    url = canvas.evaluate("(canvas) => canvas.width === canvas.clientWidth && canvas.toDataURL()")
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGB")).astype(int)


def outline(canvas):
    return (pixels_of(canvas) == (255, 213, 0)).all(axis=2)


@HANDS
def test_a_small_bubble_can_be_judged_on_the_frames_that_matter(show, film, hand, width):
    page = show(film, width)
    figure, titles = page.locator(".stepper"), []
    canvas, switch = figure.locator("canvas"), figure.get_by_label("outlines")
    for step in range(4):
        page.wait_for_selector(f".stepper[data-step='{step}']")
        titles.append(figure.locator("output").inner_text().split(",")[0])
        canvas.press("ArrowRight") if hand == "keyboard" else press(figure.get_by_label("Next frame"), hand)
    assert (titles[0], titles[-1]) == ("frame 1", "frame 11") and "frame 9" in titles
    press(figure.get_by_role("button", name="next warning"), hand)
    figure.get_by_text("the light has changed").wait_for()

    canvas.press("+") if hand == "keyboard" else press(canvas, hand)
    settle(page)
    assert float(figure.get_attribute("data-zoom")) >= 2
    drawn = outline(canvas)
    assert drawn.sum() > 100
    assert not ndimage.binary_erosion(drawn, np.ones((2, 2))).any()
    canvas.evaluate("(canvas) => scrollBy(0, canvas.getBoundingClientRect().top + 60)")
    assert wholly_seen(switch)
    canvas.press("o") if hand == "keyboard" else press(switch, hand)
    assert not outline(canvas).any()


@WIDTHS
def test_choosing_a_bubble_centres_it(show, film, width):
    page = show(film, width)
    table, canvas = page.locator(".listing"), page.locator(".stepper canvas")
    x, y, size = (
        np.array(list(map(number, column(table, f"{name} (µm)")))) for name in ("x", "y", "diameter")
    )
    # One that can be centred: the view stops at the picture's edges.
    row = int((np.hypot(x - 15, y - 11) + size).argmin())
    press(table.locator("tbody tr").nth(row), "touch")
    title = page.locator(".stepper output").filter(has_text=f"frame {column(table, 'frame')[row]},")
    title.wait_for()
    settle(page)
    ring = np.argwhere(np.abs(pixels_of(canvas) - (255, 59, 48)).sum(axis=2) < 30)
    assert ndimage.binary_fill_holes(outline(canvas))[tuple(ring.mean(axis=0).astype(int))]


@HANDS
def test_a_value_can_be_read_from_the_plot(show, filtered, record, hand, width):
    page = show(filtered, width)
    canvas, times = page.locator(".viewer canvas"), []
    for x in (150, 300):
        if hand == "keyboard":
            canvas.press("ArrowRight")
        else:
            (canvas.hover if hand == "mouse" else canvas.tap)(position={"x": x, "y": 60})
        found = reading(page)
        times.append(found["time (s)"])
        assert found["current (pA)"] == pytest.approx(record[1][round(times[-1] * RATE)], rel=0, abs=0.002)
        assert found["bias (V)"] == 0.3
        assert wholly_seen(page.locator(".viewer output"))
    assert times[1] > times[0]


@WIDTHS
def test_the_readout_follows_a_zoom(show, filtered, record, width):
    page = show(filtered, width)
    page.locator(".viewer canvas").tap(position={"x": 100, "y": 60})
    for name in ("Zoom in", "Zoom in", "Move right", "Move right", "Move right"):
        press(page.get_by_label(name), "touch")
    first, last = map(float, page.locator(".viewer").get_attribute("data-view").split())
    found = reading(page)
    assert first <= found["time (s)"] <= last
    assert found["current (pA)"] == pytest.approx(
        record[1][round(found["time (s)"] * RATE)], rel=0, abs=0.002
    )


@WIDTHS
def test_the_answer_comes_first_and_its_levels_differ(show, states, width):
    page = show(states, width)
    answer, table = page.locator(".answer"), page.locator(".listing").first
    assert answer.inner_text() == "7 steps. 3 states."
    assert wholly_seen(answer)
    levels = [number(text.split(" ± ")[0]) - OFFSET for text in column(table, "level (pA)")]
    np.testing.assert_allclose(levels, [0, 0.5, 1], atol=0.005)
    assert table.bounding_box()["y"] < min(
        page.locator(each).first.bounding_box()["y"] for each in (".viewer", ".chart")
    )


@HANDS
def test_the_largest_step_is_found_by_sorting_and_shown_in_the_plot(show, states, hand, width):
    page = show(states, width)
    table = page.locator(".listing", has_text="Each step")
    press(table.get_by_role("button", name="size (pA)"), hand)
    sizes = [number(text.split(" ± ")[0]) for text in column(table, "size (pA)")]
    np.testing.assert_allclose(sizes, np.sort(np.diff(LEVELS[::100])), atol=0.02)
    press(table.locator("tbody tr").first, hand)
    first, last = map(float, page.locator(".viewer").get_attribute("data-view").split())
    assert first < 0.6 < last < first + 0.1
    assert 0 <= page.locator(".viewer canvas").bounding_box()["y"] < 800 - 260
    if hand == "keyboard":
        page.keyboard.press("End")
        assert reading(page)["time (s)"] == pytest.approx(number(column(table, "time (s)")[-1]), abs=0.002)


def test_measured_columns_have_units(show, states, filtered, film, friction):
    counts = {"state", "visits", "from state", "to state", "times seen", "frame", "events", "segments"}
    for source in (states, filtered, film, friction):
        headings = show(source).locator("th:not(.text)").all_inner_texts()
        assert [text for text in headings if not text.endswith(")") and text not in counts] == []


def test_a_sweep_says_what_lambda_is_and_which_to_take(show, record):
    page = show(
        report_of(dprox.run_sweep, record[0], method="constant", points=5, read={"channel": "current"}), 390
    )
    optima = Store(record[0].with_name("run_sweep.zarr")).groups()[0].table("optima")
    best = f"{optima['lam'][optima['sure'].argmin()]:.3g}"
    assert page.inner_text(".answer").startswith(f"Take λ = {best} pA")
    assert "λ weighs smoothness against fit" in page.inner_text("section")
    assert f"--order 1 --lam {best}" in page.inner_text("section pre")


@pytest.mark.parametrize("extra", [0, 14], ids=["usual", "very broad"])
def test_nothing_is_cut_off_on_a_sheet_of_a4(show, friction, monkeypatch, extra):
    names = list(dprox.info(friction).inputs[0].summary)
    monkeypatch.setattr(
        page_module.words, "_OVERVIEW", (*page_module.words._OVERVIEW, *names[-extra:][:extra])
    )
    page = show(friction, A4)
    page.emulate_media(media="print")
    cut = page.evaluate("""() => [...document.querySelectorAll("th, td, img, canvas, pre")]
      .filter((each) => each.getBoundingClientRect().right > innerWidth + 1
        || each.scrollWidth > each.clientWidth + 1)
      .map((each) => each.outerHTML.slice(0, 80))""")
    assert page.locator(".overview th").count() >= 9 + extra / 2
    assert cut == []
