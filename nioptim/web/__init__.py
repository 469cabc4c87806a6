"""Pages about a run. Private: import from ``nioptim``."""
