"""Tables: users', in and out, and those that programs print. Private: import from ``nioptim``."""
