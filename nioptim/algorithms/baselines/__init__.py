"""The baselines that the papers compare against, and the usual strong ones."""
