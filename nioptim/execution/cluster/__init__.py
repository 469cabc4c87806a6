"""Runs trials as the jobs of a batch scheduler, or on a running Dask cluster. Private."""
