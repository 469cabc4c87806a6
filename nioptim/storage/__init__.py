"""A run's file, which takes and gives rows. Private."""
