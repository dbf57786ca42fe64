import html
import re
import shutil

import numpy as np
import pytest

import dprox
from dprox import InputError
from dprox.report import page, sweep_figure, write_report
from dprox.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::dprox.DproxWarning")


def text_of(store, folder, **options):
    """The words on the page."""
    source = write_report(store, folder / "page.html", **options).read_text("utf-8")
    return " ".join(
        html.unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", source, flags=re.S)).split()
    )


def test_an_interrupted_store_shows_what_is_done_and_says_so(interrupted, tmp_path):
    text = text_of(interrupted, tmp_path)
    assert "Incomplete: 4 of 6 frames done" in text
    source = (tmp_path / "page.html").read_text("utf-8")
    assert re.findall(r'"title": "frame (\d+), ', source) == ["1", "3", "9", "11"]


def test_a_failed_input_is_listed_with_its_cause(tmp_path):
    (tmp_path / "cut.npy").write_bytes(b"\x93NUMPY")
    np.save(tmp_path / "flat.npy", np.ones(50))
    status = dprox.run_filter([tmp_path / "cut.npy", tmp_path / "flat.npy"], tmp_path / "out.zarr")
    text = text_of(tmp_path / "out.zarr", tmp_path)
    assert "1 failed" in text
    assert status.inputs[0].failures[0]["cause"] in text
    assert "All 50 samples" in text


def test_a_store_with_only_its_plan_has_a_report(segmented, tmp_path):
    store = Store(shutil.copytree(segmented, tmp_path / "planned.zarr"))
    store.groups()[0].remove()
    assert "Incomplete: 0 of" in text_of(store.path, tmp_path)


@pytest.mark.parametrize("kind", ["segmented", "denoised"])
def test_results_are_shown_alone_once_the_frames_have_moved(kind, request, tmp_path):
    store = Store(shutil.copytree(request.getfixturevalue(kind), tmp_path / "copy.zarr"))
    assert "have moved" not in text_of(store.path, tmp_path)
    store.groups()[0].update(source=str(tmp_path / "gone.npy"))
    assert "have moved" in text_of(store.path, tmp_path)


def test_of_many_inputs_all_are_listed_and_the_doubtful_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_INPUTS", 3)
    files = [tmp_path / f"run{index}.npy" for index in range(7)]
    for file in files:
        np.save(file, np.arange(20.0))
    dprox.run_filter(files, tmp_path / "out.zarr", lam=0)
    Store(tmp_path / "out.zarr").group("run4").update(warnings=["odd"])

    def drawn(**options):
        text = text_of(tmp_path / "out.zarr", tmp_path, **options)
        return text, re.findall(r"<h2>(run\d)", (tmp_path / "page.html").read_text("utf-8"))

    text, names = drawn()
    assert names == ["run0", "run4", "run6"]
    assert all(file.stem in text for file in files)
    assert "3 inputs are drawn below and 4 are not" in text
    assert drawn(inputs="run2")[1] == ["run2"]
    with pytest.raises(InputError, match="no input named 'run9'"):
        drawn(inputs="run9")


def test_frames_that_do_not_compress_still_fit_their_allowance(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_PIXELS", 40_000)
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).integers(256, size=(8, 99, 99), dtype=np.uint8))
    dprox.run_segment(tmp_path / "noise.npy", tmp_path / "out.zarr", method="rof-id", lam=0.01, refine=False)
    pictures = re.findall(r'"data:image/webp[^"]*', write_report(tmp_path / "out.zarr").read_text("utf-8"))
    assert 20_000 < sum(map(len, pictures)) < 61_000


def test_only_an_earlier_report_is_replaced(denoised, tmp_path):
    store = shutil.copytree(denoised, tmp_path / "v1.2.zarr")
    path = write_report(store)
    first = path.read_bytes()
    assert path == tmp_path / "v1.2.html"
    assert write_report(store).read_bytes() == first
    path.write_text("<html>my notes</html>")
    with pytest.raises(InputError, match="left alone"):
        write_report(store)
    assert path.read_text() == "<html>my notes</html>"
    with pytest.raises(InputError, match="lies in the store"):
        write_report(store, store / "page.html")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["v1.2.html", "v1.2.zarr"]


def test_the_sweep_figure_draws_the_stored_surface_and_optima(swept):
    (group,) = Store(swept).groups()
    panels = {axes.get_title("left"): axes for axes in sweep_figure(swept).axes}
    assert {"ROF-S", "Coupled", "Coupled: true error"} <= set(panels)
    sure = group.array("coupled/sure")[0]
    drawn = panels["Coupled"].collections[0].get_array()
    np.testing.assert_allclose(drawn, sure - sure.min(), atol=np.ptp(sure) / 99)
    optima = group.table("optima")
    assert len(optima["lam"]) == 4
    for row in range(4):
        flat = optima["method"][row] == "rof-s"
        lines = panels["ROF-S" if flat else "Coupled"].lines
        (mark,) = (line for line in lines if line.get_label().lower().startswith(optima["search"][row]))
        assert mark.get_xydata().tolist() == [[optima["lam"][row], optima["sure" if flat else "alpha"][row]]]


def test_only_a_sweep_has_a_sweep_figure(denoised):
    with pytest.raises(InputError, match="not a sweep"):
        sweep_figure(denoised)
