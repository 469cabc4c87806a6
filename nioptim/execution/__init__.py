"""Getting values from an objective. Private."""
