"""joblib, with results as they come."""

from typing import Any

import joblib


def streaming_pool(n_jobs: int | None, return_as: str, **options: Any) -> joblib.Parallel:
    try:
        return joblib.Parallel(n_jobs, return_as=return_as, **options)
    except ValueError:  # the caller's backend can only return whole lists
        return joblib.Parallel(n_jobs, **options)
