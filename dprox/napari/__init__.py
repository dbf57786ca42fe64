"""The napari plug-in (docs/napari.md). Only `panel` and `window` import napari or Qt."""
