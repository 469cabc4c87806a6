"""Cheap constraints, the formulas that state them, and the way into what they leave."""
