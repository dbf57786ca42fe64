import errno
import fcntl
import io
import json
import os
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dprox import InputError
from dprox.store import Group, arrays, claim, npz
from dprox.store.names import unique_names

AWKWARD = [
    "..",
    ".",
    "",
    "a/b",
    "a\\b",
    "zarr.json",
    "__x",
    ".dprox-claim",
    "A",
    "a",
    "a-2",
    "é µ",
    "<script>",
]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.sampled_from(AWKWARD) | st.text(max_size=200)))
def test_names_are_distinct_folders_inside_the_store(names):
    safe = unique_names(names)
    assert len({name.casefold() for name in safe}) == len(names)
    for name in safe:
        assert os.path.dirname(os.path.normpath(f"store/{name}")) == "store"
        assert not name.startswith((".", "__", "zarr.json"))
        assert len(name.encode()) < 200


@pytest.mark.parametrize("seed", range(4))
def test_a_table_is_its_pieces_end_to_end(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(arrays, "_TABLE_CHUNK", 8)
    sizes = np.random.default_rng(seed).integers(0, 14, 6) * bool(seed)
    pieces = [{"n": np.arange(size), "text": np.full(size, "é" * size)} for size in sizes]
    group = Group(tmp_path)
    group.write_table("rows", int(sizes.sum()), iter(pieces))
    for column, values in group.table("rows").items():
        assert values.tolist() == [value for piece in pieces for value in piece[column].tolist()]


def test_a_block_may_not_share_a_shard(tmp_path):
    group = Group(tmp_path)
    group.create_array("x", {"frame": 10}, float, chunks=[1], shards=[4])
    assert list(group.write_block("x", [8], np.ones(2))) == ["x/c/2"]
    with pytest.raises(ValueError, match="share a file"):
        group.write_block("x", [4], np.ones(2))


def test_a_claim_excludes_others_until_it_ends(tmp_path):
    with claim.claim(tmp_path):
        assert claim.live_holder(tmp_path)["pid"] == os.getpid()
        with pytest.raises(InputError, match="in use"), claim.claim(tmp_path, shared=True):
            pass
    with claim.claim(tmp_path, shared=True), claim.claim(tmp_path, shared=True):  # noqa: SIM117
        with pytest.raises(InputError, match="in use"), claim.claim(tmp_path):
            pass


def test_a_claim_from_another_node_blocks_only_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT", 0.2)
    path, dead = tmp_path / claim.CLAIM, threading.Event()
    path.write_text(json.dumps({"host": "another-node", "pid": 1, "shared": False, "since": 0}))
    heart = threading.Thread(target=claim._beat, args=(path, dead))
    heart.start()
    try:
        with pytest.raises(InputError, match="another-node"), claim.claim(tmp_path):
            pass
    finally:
        dead.set()
        heart.join()
    with claim.claim(tmp_path):
        assert claim.live_holder(tmp_path)["host"] != "another-node"


def test_array_tasks_exclude_a_rival_under_the_rules_of_nfs4(tmp_path, monkeypatch):
    flock = fcntl.flock

    def strict(file, operation):
        if operation & fcntl.LOCK_SH and fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", strict)
    with claim.claim(tmp_path, shared=True), pytest.raises(InputError, match="in use"), claim.claim(tmp_path):
        pass


def test_names_and_units_of_channels_are_attributes_too(tmp_path):
    table = {"channel": np.array(["force", "é"]), "unit": np.array(["N", ""])}
    Group(tmp_path).write_table("channels", 2, [table], dimension="channel")
    attributes = json.loads((tmp_path / "zarr.json").read_text())["attributes"]
    assert (attributes["channel_names"], attributes["channel_units"]) == (["force", "é"], ["N", ""])


def test_marks_are_archives_that_numpy_reads_and_writes():
    arrays = {
        "t/n": np.arange(900),
        "t/é": np.array(["é", ""]),
        "t/none": np.empty(0),
        "t/2d": np.tri(2, 3).T,
    }
    theirs = io.BytesIO()
    np.savez_compressed(theirs, other=[1], **arrays)
    ours = np.load(io.BytesIO(npz.pack(arrays)))
    found = npz.unpack(theirs, "t/")
    assert len(found) == len(arrays)
    for name, values in arrays.items():
        np.testing.assert_array_equal(ours[name], values, strict=True)
        np.testing.assert_array_equal(found[name[2:]], values, strict=True)
    np.savez(pickled := io.BytesIO(), x=np.array([{}]))
    with pytest.raises(ValueError, match="OBJECT"):
        npz.unpack(pickled, "")
