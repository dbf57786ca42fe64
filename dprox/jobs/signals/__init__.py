"""The jobs on records of samples."""
