"""Study files. Private: import from ``nioptim``."""
