"""Seeded signals and frames with a known truth."""
