"""The types and checks that all packages share. Private: import from ``nioptim``."""
