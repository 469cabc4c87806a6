"""Users' tables, in and out. Private: import from ``nioptim``."""
