"""What the programs that write TIFF say of a series. A plain TIFF's resolution is only for printing."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dprox.readers.calibration import Calibration, converted
from dprox.readers.names import seconds_in

_MICRO_MANAGER_TAG = 51123
_WIDTHS_AGREE = 0.01  # Zeiss rounds both the field's width and the pixel's to four digits.


class Metadata:
    """The metadata of an open tifffile `file`."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def calibration(self, series: Any) -> Calibration:
        """The frame rate and pixel size of one series, each from the first source that has it."""
        sources = [self._ome(series), self._imagej(), self._microscope(series.keyframe)]
        sized = next((source for source in sources if source.pixel_size), Calibration())
        return replace(sized, fps=next((source.fps for source in sources if source.fps), None))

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
        return (
            stated[0] if all(each.same_rate(stated[0]) for each in stated) else replace(stated[0], fps=None)
        )

    def _imagej(self) -> Calibration:
        stated = self._file.imagej_metadata
        if not stated:
            return Calibration()
        step = float(stated.get("finterval", 0)) * (seconds_in(str(stated.get("tunit", "s"))) or 0)
        unit = str(stated.get("unit", "")).replace("\\u00B5", "µ")
        width = height = None
        if unit not in ("", "pixel", "pixels"):
            width, height = _sides(self._file.pages.first)
            height = converted(height, str(stated.get("yunit", unit)).replace("\\u00B5", "µ"), unit)
        fps = None if step else stated.get("fps")
        return Calibration.stated(fps=fps, step=step, width=width, height=height, unit=unit)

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
            step = lsm.get("TimeIntervall")
            return Calibration.in_metres(step=step, width=lsm.get("VoxelSizeX"), height=lsm.get("VoxelSizeY"))
        if isinstance(settings := file.pages.first.tags.valueof(_MICRO_MANAGER_TAG), dict):
            summary = (file.micromanager_metadata or {}).get("Summary", {})
            return Calibration.stated(
                width=settings.get("PixelSizeUm", summary.get("PixelSize_um")), unit="µm"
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

    step = seconds(pixels, "TimeIncrement")
    times = {
        int(plane.get("TheT", 0)): seconds(plane, "DeltaT")
        for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheC='0'][@TheZ='0']")
    }
    if not step and len(times) > 1:
        step = float(np.ptp(list(times.values())) / np.ptp(list(times)))
    unit = pixels.get("PhysicalSizeXUnit", "µm")
    height = converted(float(pixels.get("PhysicalSizeY", 0)), pixels.get("PhysicalSizeYUnit", "µm"), unit)
    return Calibration.stated(step=step, width=pixels.get("PhysicalSizeX"), height=height, unit=unit)
