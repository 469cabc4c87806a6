"""Surrogate models of a run's outputs, which the algorithms and the analyses share."""
