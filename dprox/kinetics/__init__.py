"""Rates from many traces of one system: a hidden Markov model in continuous time, and FRET's bleaching."""
