"""A program written against a release keeps working."""

import copy
import json

import pytest

from tests.promises.surface import FROZEN, breaks, surface

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.mark.parametrize("release", sorted(FROZEN.glob("surface-*.json")), ids=lambda path: path.stem)
def test_nothing_released_is_lost(release, now):
    assert breaks(json.loads(release.read_text(encoding="utf-8")), now) == []


@pytest.mark.parametrize(
    ("entry", "harm", "said"),
    [
        ("dprox:filter_signal", lambda entry: entry.pop("refit"), "refit is gone"),
        ("dprox:filter_signal", lambda entry: entry["order"].update(default="1"), "was 2 and is 1"),
        ("dprox:filter_signal", lambda entry: entry.update(new={"default": "required"}), "now needs new"),
        ("dprox.texture:SegmentOptions", lambda entry: entry["lam"].update(position=0), "lam position"),
        ("dprox:filter_signal result", lambda entry: entry.pop("gap"), "gap is gone"),
        ("dprox segment", lambda entry: entry.pop("--no-refine"), "--no-refine is gone"),
        ("dprox segment", lambda entry: entry["--method"]["choices"].pop("joint"), "joint is gone"),
    ],
)
def test_a_removal_fails_and_an_addition_passes(now, entry, harm, said):
    later = copy.deepcopy(now)
    later[entry]["added"] = {"default": "None"}
    assert breaks(now, later) == []
    harm(later[entry])
    (found,) = breaks(now, later)
    assert said in found
