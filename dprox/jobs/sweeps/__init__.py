"""The job that maps SURE over a grid of parameters."""
