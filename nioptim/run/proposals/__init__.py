"""Turning an algorithm's proposals into trials."""
