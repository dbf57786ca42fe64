"""What the programs that write TIFF say of a series. A plain TIFF's resolution is only for printing."""

import math
import re
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dprox.readers.calibration import Calibration, converted
from dprox.readers.names import seconds_in

_MICRO_MANAGER_TAG = 51123
_PER_CENTIMETRE = 3
_WIDTHS_AGREE = 0.01  # Zeiss rounds both the field's width and the pixel's to four digits.


class Metadata:
    """The metadata of an open tifffile `file`."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def calibration(self, series: Any) -> Calibration:
        """The frame rate and pixel size of one series, each from the first source that has it."""
        sources = [self._ome(series), self._imagej(), self._microscope(series.keyframe)]
        sized = next((source for source in sources if source.pixel_size), Calibration())
        return sized.timed_as(next((source for source in sources if source.fps), Calibration()))

    def slices_are_times(self) -> bool:
        """ImageJ calls the pictures of any plain stack slices. An interval and no spacing mean a film."""
        stated = self._file.imagej_metadata or {}
        return bool(stated.get("finterval")) and "spacing" not in stated and stated.get("frames", 1) == 1

    def notes(self) -> tuple[str, ...]:
        stated = self._file.imagej_metadata or {}
        if "fps" not in stated or stated.get("finterval"):
            return ()
        return (f"ImageJ plays it at {stated['fps']} frames/s, which is no frame rate; give one with --fps",)

    def rows_above_banner(self, page: Any) -> int | None:
        """The rows that are picture, where an FEI microscope wrote its settings under them."""
        scanned = self._fei(page).get("Image", {}).get("ResolutionY")
        return scanned if isinstance(scanned, int) and 0 < scanned < page.imagelength else None

    def warnings(self, page: Any) -> tuple[str, ...]:
        """Zeiss states its "Pixel Size" for a picture 1024 wide, whatever the width that it stores."""
        zeiss = self._file.sem_metadata or {}
        if "ap_image_pixel_size" in zeiss or not {"ap_pixel_size", "ap_width"} <= set(zeiss):
            return ()
        stated, field = _zeiss_length(zeiss["ap_pixel_size"]), _zeiss_length(zeiss["ap_width"])
        size, unit = converted(*field, stated[1]) / page.imagewidth, stated[1]
        if not size or math.isclose(size, stated[0], rel_tol=_WIDTHS_AGREE):
            return ()
        return (
            f"it states pixels of {stated[0]:g} {unit}, but its field of {field[0]:g} {field[1]} over "
            f"{page.imagewidth} pixels gives {size:.4g} {unit}; unless the picture was cropped, "
            f"pass --pixel-size {size:.4g} --pixel-unit {unit}",
        )

    @cached_property
    def _ome_images(self) -> list[Any]:
        try:
            root = ElementTree.fromstring(self._file.ome_metadata or "<none/>")
        except ElementTree.ParseError:
            return []
        return [image for image in root.iterfind("{*}Image") if image.find(".//{*}TiffData") is not None]

    def _ome(self, series: Any) -> Calibration:
        images, every = self._ome_images, self._file.series
        if series.kind == "ome" and len(images) == len(every):
            images = [images[next(number for number, other in enumerate(every) if other is series)]]
        elif series.kind == "ome":  # tifffile leaves out the images whose pages it cannot find.
            images = [image for image in images if image.get("Name", "") == series.name]
        stated = [_ome_calibration(image.find("{*}Pixels")) for image in images]
        if not stated or not all(each.same_pixels(stated[0]) for each in stated):
            return Calibration()
        same = all(each.same_rate(stated[0]) for each in stated)
        return stated[0] if same else stated[0].timed_as(Calibration())

    def _imagej(self) -> Calibration:
        """Its `fps` is the speed of the animation, so only `finterval` counts."""
        stated, page = self._file.imagej_metadata, self._file.pages.first
        if not stated:
            return Calibration()
        step = float(stated.get("finterval", 0)) * (seconds_in(_unescaped(stated.get("tunit", "s"))) or 0)
        unit, height_unit, depth_unit = (_unescaped(stated.get(f"{axis}unit", "")) for axis in ("", "y", "z"))
        if unit in ("", "pixel", "pixels"):
            return Calibration.stated(step=step)
        width, height = _sides(page)
        if page.tags.valueof("ResolutionUnit") == _PER_CENTIMETRE and (factor := converted(1, "cm", unit)):
            width, height, height_unit = width * factor, height * factor, unit
        return Calibration.stated(
            step=step,
            width=width,
            height=height,
            depth=stated.get("spacing"),
            unit=unit,
            height_unit=height_unit,
            depth_unit=depth_unit,
        )

    def _fei(self, page: Any) -> dict[str, Any]:
        """FEI's settings, unless another program has since changed the picture's width."""
        stated = self._file.fei_metadata or {}
        return (
            stated if stated.get("Image", {}).get("ResolutionX", page.imagewidth) == page.imagewidth else {}
        )

    def _microscope(self, page: Any) -> Calibration:
        file = self._file
        if scan := self._fei(page).get("Scan"):
            return Calibration.in_metres(width=scan.get("PixelWidth"), height=scan.get("PixelHeight"))
        zeiss = file.sem_metadata or {}
        if entry := zeiss.get("ap_image_pixel_size") or zeiss.get("ap_pixel_size"):
            size, unit = _zeiss_length(entry)
            return Calibration.stated(width=size, unit=unit)
        if (lsm := file.lsm_metadata) and lsm.get("DimensionX") == page.imagewidth:
            width, height, depth = (lsm.get(f"VoxelSize{axis}") for axis in "XYZ")
            times = lsm.get("TimeStamps", ())
            return Calibration.in_metres(
                step=lsm.get("TimeIntervall"),
                times=times if np.size(times) == lsm.get("DimensionTime") else (),
                width=width,
                height=height,
                depth=depth,
            )
        if isinstance(settings := file.pages.first.tags.valueof(_MICRO_MANAGER_TAG), dict):
            summary = (file.micromanager_metadata or {}).get("Summary", {})
            return Calibration.stated(
                width=settings.get("PixelSizeUm", summary.get("PixelSize_um")),
                depth=summary.get("z-step_um"),
                unit="µm",
            )
        return Calibration()


def pixel_aspect(page: Any) -> float:
    """A pixel's width over its height by the page's resolution, or 0 if it has none."""
    width, height = _sides(page)
    return height and width / height


def _sides(page: Any) -> tuple[float, ...]:
    """A pixel's width and height in the unit of the resolution, or 0. That is a fraction, or should be."""
    stated = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    return tuple(
        each[1] / each[0] if isinstance(each, tuple) and len(each) == 2 and each[0] else 0 for each in stated
    )


def _zeiss_length(entry: tuple[Any, ...]) -> tuple[float, str]:
    """An entry is a label, a value and its unit."""
    return (entry[1], entry[2]) if len(entry) == 3 and isinstance(entry[1], int | float) else (0.0, "")


def _ome_calibration(pixels: Any) -> Calibration:
    def seconds(element: Any, name: str) -> float:
        return float(element.get(name, 0)) * (seconds_in(element.get(f"{name}Unit", "s")) or 0)

    measured = {
        int(plane.get("TheT", 0)): seconds(plane, "DeltaT")
        for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheC='0'][@TheZ='0']")
    }
    points, times = np.array(sorted(measured.items())).reshape(-1, 2).T
    return Calibration.stated(
        step=seconds(pixels, "TimeIncrement"),
        times=np.interp(np.arange(points[0], points[-1] + 1), points, times) if measured else (),
        tick=1e-3 * np.allclose(times, times.round(3), rtol=0, atol=1e-9),  # as Micro-Manager's are
        width=pixels.get("PhysicalSizeX"),
        height=pixels.get("PhysicalSizeY"),
        depth=pixels.get("PhysicalSizeZ"),
        unit=pixels.get("PhysicalSizeXUnit", "µm"),
        height_unit=pixels.get("PhysicalSizeYUnit", "µm"),
        depth_unit=pixels.get("PhysicalSizeZUnit", "µm"),
    )


def _unescaped(text: Any) -> str:
    """ImageJ's description is ASCII, with Java's escapes for the rest."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))
