"""The jobs on stacks of frames."""
