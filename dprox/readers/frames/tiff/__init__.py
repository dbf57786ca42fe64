"""TIFF: multi-page, BigTIFF, ImageJ, OME, Micro-Manager, NDTiff, and electron microscopes' pictures."""
