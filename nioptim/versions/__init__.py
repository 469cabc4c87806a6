"""Which version of the simulator made each result, and how one is told from another. Private."""
