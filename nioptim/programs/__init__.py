"""Running external programs. Private: import from ``nioptim``."""
