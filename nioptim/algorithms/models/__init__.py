"""Surrogates: cheap models of what has been evaluated."""
