"""Cheap constraints, the formulas that state them, and projection onto their feasible region."""
