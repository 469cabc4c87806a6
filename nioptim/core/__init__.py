"""The words that all rooms share. Private: import from ``nioptim``."""
