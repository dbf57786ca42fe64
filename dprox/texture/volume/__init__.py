"""Segmentation of a volume: one model for all its slices, and labels that use the neighbouring ones."""
