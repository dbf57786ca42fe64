"""`dprox track` on stores: what it adds, what it leaves alone, and what it refuses."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import zarr

import dprox
from benchmarks.score_tracks import link_counts, stored_tracks, true_tracks, velocity_errors
from dprox import cli
from dprox.jobs.frames.track_store import is_tracked
from dprox.store import Store
from dprox.threads import limit_threads
from tests.promises import surface, unfinished
from tests.store.freeze import FROZEN, contents


def group_of(path):
    return Store.open(path).groups()[0]


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.mark.quick
def test_from_pixels_to_tracks_in_physical_units(film, tracked):
    group = group_of(tracked)
    labels, found = group.array("labels")[:], stored_tracks(group)
    truth = true_tracks(film, enumerate(labels))
    right, links = link_counts(film, truth, found["bubbles"]["track"].to_numpy())
    assert right >= 0.98 * links > 100
    assert group.array("tracks/speed").attrs["units"] == "mm/s"
    found["tracks"][["velocity_y", "velocity_x"]] /= 0.05 * 100
    assert np.median(velocity_errors(film, truth, found)) < 0.02
    np.testing.assert_allclose(group.array("gas_time_share")[:], np.mean(labels == 1, axis=0), rtol=1e-6)
    assert dprox.info(tracked).inputs[0].summary["tracks"] == len(found["tracks"])


@pytest.mark.quick
def test_nothing_that_was_stored_changes(segmented, tracked):
    before, after = files(segmented), files(tracked)
    assert [name.as_posix() for name in before if after[name] != before[name]] == ["foam/zarr.json"]
    assert contents(tracked).items() > contents(segmented).items()


@pytest.mark.parametrize(("unit_frames", "threads"), [(1, 3), (5, 1), (3, None)])
def test_tracks_do_not_depend_on_how_work_is_shared(store, tracked, request, unit_frames, threads):
    with limit_threads(threads or 1):
        client = None if threads else request.getfixturevalue("client")
        dprox.run_track(store, unit_frames=unit_frames, client=client)
    assert files(store) == files(tracked)


def test_the_command_tracks_again_with_the_same_result(tracked, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    store = shutil.copytree(tracked, tmp_path / "again.zarr")
    with pytest.raises(SystemExit) as stop:
        cli.main(["track", str(store), "--workers", "1", "--unit-frames", "2"])
    assert (
        stop.value.code == 0
        and f"tracks {len(group_of(store).table('tracks')['track'])}" in capsys.readouterr().out
    )
    assert files(store) == files(tracked)


def test_frames_keep_their_numbers_and_times_when_selected(film, pictures, segmented, tmp_path):
    store = tmp_path / "every-other.zarr"
    dprox.run_segment(pictures, store, model=segmented, fps=100, frames="3::2", roi="20:,30:")
    dprox.run_track(store)
    group = group_of(store)
    tracks = group.table("tracks")
    assert (tracks["first_frame"].min(), tracks["last_frame"].max()) == (3, 13)
    assert film.speeds[0] < -np.nanmedian(tracks["velocity_y"]) / 100 < film.speeds[1]
    np.testing.assert_array_equal(np.isnan(group.array("gas_time_share")[:]), group.array("labels")[0] == 255)


@pytest.fixture
def with_a_failed_frame(pictures, segmented, tmp_path):
    folder, store = shutil.copytree(pictures, tmp_path / "foam"), tmp_path / "failed.zarr"
    (folder / "6.png").write_bytes(b"not a picture")
    with pytest.warns(dprox.DproxWarning, match="1 of 14 failed"):
        dprox.run_segment(folder, store, model=segmented)
    with pytest.warns(dprox.DproxWarning, match="bridge 1 failed frame"):
        dprox.run_track(store)
    return folder, store


def test_mending_a_frame_withdraws_the_tracks_and_segment_can_track_at_once(
    with_a_failed_frame, pictures, segmented, tracked
):
    folder, store = with_a_failed_frame
    shutil.copy(pictures / "6.png", folder)
    status = dprox.run_segment(folder, store, model=segmented)
    assert status.complete and "bridge" not in str(status.inputs[0].warnings)
    assert not [name for name in contents(store) if "track" in name]
    status = dprox.run_segment(folder, store, model=segmented, track=True)
    assert status.inputs[0].summary["tracks"] == dprox.info(tracked).inputs[0].summary["tracks"]
    # The two stores were also segmented in units of different sizes.
    np.testing.assert_array_equal(*(group_of(each).table("bubbles")["track"] for each in (store, tracked)))


def test_a_failed_frame_is_bridged(film, with_a_failed_frame):
    group = group_of(with_a_failed_frame[1])
    truth = true_tracks(film, ((k, labels) for k, labels in enumerate(group.array("labels")[:]) if k != 6))
    right, links = link_counts(film, truth, group.table("bubbles")["track"])
    assert right >= 0.98 * links > 100


@pytest.mark.parametrize("first_time", [True, False])
def test_the_store_is_valid_at_every_moment(segmented, tracked, tmp_path, monkeypatch, first_time):
    store = shutil.copytree(segmented if first_time else tracked, tmp_path / "store.zarr")
    group, whole, states = group_of(store), files(tracked), []
    kept = {name: data for name, data in files(segmented).items() if name.as_posix() != "foam/zarr.json"}

    def watched(move):
        def checked(source, target, **options):
            move(source, target, **options)
            if any("ledger" not in os.fspath(path) for path in (source, target)):
                now = files(store)
                assert now.items() >= (whole if is_tracked(group) else kept).items()
                assert ("track" in group.attrs["tables"]["bubbles"]["columns"]) == is_tracked(group)
                states.append(is_tracked(group))

        return checked

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    dprox.run_track(store)
    assert states[-1] and states.count(False) >= 5


def test_a_killed_run_leaves_a_valid_store_that_can_be_tracked(store, segmented, tracked):
    program = """if True:
        import os, signal, sys, dprox
        rename = os.replace
        def fatal(source, target):
            rename(source, target)
            if str(target).endswith("foam/trajectories"):
                os.kill(os.getpid(), signal.SIGKILL)
        os.replace = fatal
        dprox.run_track(sys.argv[1])"""
    assert subprocess.run([sys.executable, "-c", program, store]).returncode == -signal.SIGKILL
    assert dprox.info(store).complete and group_of(store).attrs == group_of(segmented).attrs
    assert "labels" in dict(zarr.open_group(store, mode="r")["foam"].members())
    dprox.run_track(store)
    assert files(store) == files(tracked)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(FROZEN / "format-1.zip", folder)
    return folder


def test_a_store_of_the_released_version_is_tracked(released):
    store = released / "segment.zarr"
    before = contents(store)
    assert dprox.run_track(store).complete
    assert contents(store).items() > before.items()
    tracks = group_of(store).table("tracks")
    # Its bubbles rise by 0.031 of 96 pixels a frame, at 0.1 mm a pixel and 10 frames a second.
    assert np.nanmedian(tracks["velocity_y"]) == pytest.approx(-0.031 * 96, rel=0.25)


def test_a_released_store_is_refused_while_unfinished_and_tracked_once_finished(tmp_path, monkeypatch):
    shutil.unpack_archive(surface.FROZEN / "unfinished-06d9714.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    before = files(tmp_path / "segment.zarr")
    with pytest.raises(dprox.InputError, match=r"incomplete \(foam\); run `dprox segment` again"):
        dprox.run_track("segment.zarr")
    assert files(tmp_path / "segment.zarr") == before
    unfinished.run("segment")
    dprox.run_track("segment.zarr")
    assert group_of("segment.zarr").table("tracks")["frames_seen"].max() == 4


@pytest.mark.quick
def test_what_cannot_be_tracked_gets_a_clear_error(released, store, pictures, tmp_path):
    dprox.run_segment(pictures / "0.png", tmp_path / "one.zarr", model=store)
    for path, options, cause in [
        (tmp_path / "absent.zarr", {}, "does not exist"),
        (pictures, {}, "is not a dprox store"),
        (released / "denoise.zarr", {}, "written by `dprox denoise`, and only labels can be tracked"),
        (tmp_path / "one.zarr", {}, "only one frame"),
        (store, {"unit_frames": 0}, "unit_frames"),
    ]:
        with pytest.raises(dprox.InputError, match=cause):
            dprox.run_track(path, **options)


def test_an_input_of_one_frame_does_not_stop_the_others(pictures, segmented, tmp_path):
    dprox.run_segment([pictures / "0.png", f"{pictures}/[12].png"], tmp_path / "two.zarr", model=segmented)
    with pytest.warns(dprox.DproxWarning, match="one frame of labels, so it was not tracked"):
        dprox.run_track(tmp_path / "two.zarr")
    assert [is_tracked(group) for group in Store.open(tmp_path / "two.zarr").groups()] == [False, True]


def test_labels_that_are_not_those_of_the_bubbles_are_refused(store):
    group_of(store).update(gas_label=0)
    with pytest.raises(dprox.InputError, match="not those that its bubbles were measured on"):
        dprox.run_track(store)
    assert not is_tracked(group_of(store))


def test_frames_that_disagree_on_the_gas_are_refused(film, store):
    group = group_of(store)
    group.write_array("gas_label", ["frame"], np.arange(film.frames) % 2)
    group.update(gas_label=None)
    with pytest.raises(dprox.InputError, match="disagree on which phase is gas"):
        dprox.run_track(store)
