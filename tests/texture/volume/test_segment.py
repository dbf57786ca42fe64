import warnings

import numpy as np
import pytest
from scipy import ndimage

import dprox
from dprox.physics.bubbles import measure
from dprox.texture.volume import segment, source

SHAPE = (32, 96, 96)
Z, Y, X = np.indices(SHAPE)
RADIUS = np.hypot(Y - 47.5, X - 47.5) / 48


def rock(rng, porosity=0.2, width=2.5):
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), width)
    return field > np.quantile(field, porosity)


def scan(levels, rng, noise=0.2):
    return ndimage.gaussian_filter(levels.astype(np.float32), 1) + noise * rng.normal(size=levels.shape)


def quietly(volume, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dprox.segment_texture(volume, volume=True, **options)


def test_porosity_under_random_noise_gain_and_beam_hardening():
    rng = np.random.default_rng(0)
    for _ in range(3):
        solid = rock(rng, rng.uniform(0.05, 0.45), rng.uniform(2, 4))
        grey = scan(solid, rng, rng.uniform(0.05, 0.4)) * (1 + rng.uniform(0, 0.15) * RADIUS**2)
        found = quietly(grey * 10 ** rng.uniform(-3, 4) + rng.normal(), shape="any")
        assert (found.by, found.model.counted_phase, found.warnings) == ("tone", "dark (label 1)", ())
        assert found.measures.summary["volume_fraction"] == pytest.approx(1 - solid.mean(), abs=0.01)
        assert np.mean(found.labels != solid) > 0.93


def test_the_edge_between_dark_and_bright_is_not_the_middle_phase():
    rng = np.random.default_rng(1)
    truth = np.where(rock(rng, 0.4, 7), 2 * rock(rng, 0.5, 6), 1)
    found = quietly(scan(truth, rng, 0.1), phases=3)
    assert (np.mean(found.labels == truth) > 0.975, found.warnings) == (True, ())
    assert "phases=3" in quietly(scan(truth, rng, 0.1), by="tone").warnings[0]


@pytest.mark.parametrize("surround", ["air", "darker air", "air in padding"])
def test_a_cylinder_is_found_and_warned_of(surround):
    rng = np.random.default_rng(2)
    solid, inside = rock(rng), RADIUS < 0.8
    grey = 2 + scan((solid + 0.5 * (surround == "darker air")) * inside, rng)
    grey *= (RADIUS < 1) | (surround != "air in padding")
    assert any('mask="sample"' in text for text in quietly(grey, by="tone", shape="any").warnings)
    found = quietly(grey, mask="sample", shape="any")
    assert np.mean(found.labels[inside] != 255) > 0.92 and (found.labels[~inside] == 255).all()
    assert found.measures.summary["volume_fraction"] == pytest.approx(1 - solid[inside].mean(), abs=0.01)


def test_a_samples_own_skin_is_no_tube():
    bubbles = (np.hypot(Y % 16 - 7.5, X % 16 - 7.5) < 7) & (RADIUS < 0.75)
    grey = scan((RADIUS < 0.9) & ~bubbles, np.random.default_rng(7))
    assert np.mean(quietly(grey, mask="sample", shape="any").labels[RADIUS < 0.85] != 255) == 1


def test_touching_bright_balls_are_counted_apart():
    centres = [(32, 30, 30), (32, 30, 50), (30, 66, 66)]
    balls = np.any([(2 * Z - z) ** 2 + (Y - y) ** 2 + (X - x) ** 2 < 144 for z, y, x in centres], axis=0)
    found = quietly(scan(balls, np.random.default_rng(3), 0.1), slice_spacing=2)
    assert (found.model.counted_phase, found.model.shape, found.warnings) == ("bright (label 1)", "round", ())
    bubbles = measure(found, pixel_size=0.5).bubbles
    assert bubbles["equivalent_diameter"] == pytest.approx([12] * 3, rel=0.03)
    assert (bubbles["sphericity"] > 0.95).all()


def test_slabs_and_samples_hardly_matter(monkeypatch, tmp_path):
    rng = np.random.default_rng(4)
    grey = scan(rock(rng), rng)
    grey[3, 5, 7] = np.nan
    whole = quietly(grey, shape="any")
    whole.model.save(tmp_path / "model.json")
    monkeypatch.setattr(segment, "_SLAB_VOXELS", 100_000)
    np.testing.assert_array_equal(quietly(grey, model=tmp_path / "model.json").labels, whole.labels)
    monkeypatch.setattr(source, "_CUBE", 40)
    assert np.mean(quietly(grey, shape="any").labels == whole.labels) > 0.995
    assert whole.labels[3, 5, 7] == 255
    assert "unlike the model's" in quietly(256 * grey, model=whole.model).warnings[0]


def test_noise_alone_is_doubted():
    assert quietly(np.random.default_rng(5).normal(size=(20, 30, 30))).warnings


def test_phases_of_one_tone_are_told_apart_by_texture():
    noise = np.random.default_rng(6).normal(size=(5, 128, 128))
    rough = np.broadcast_to(np.hypot(*np.ogrid[-64:64, -64:64]) < 40, noise.shape)
    found = quietly(noise * np.where(rough, 4, 1))
    assert found.by == "texture"
    assert np.mean(found.labels == rough) > 0.98


def test_finished_labels_are_measured_unchanged():
    given = np.select([X < 10, X < 30, X > 90], [70, 5, 300]).astype(np.uint16)
    found = quietly(given, by="labels")
    assert found.measures.bubbles["volume"].tolist() == [20 * 32 * 96, 10 * 32 * 96, 5 * 32 * 96]
    assert found.measures.summary["interface_area"] == pytest.approx(2 * 32 * 96)
    assert quietly(given > 0, by="labels", objects=0).measures.summary["volume_fraction"] == 61 / 96


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": np.ones((3, 3))}, "shape of a slice"),
        ({"mask": X < 0}, "no voxel"),
        ({"by": "motion"}, "films"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(dprox.InputError, match=cause):
        quietly(np.ones(SHAPE), **options)
