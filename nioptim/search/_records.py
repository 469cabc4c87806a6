"""What a stored search keeps: each candidate's fits, and what they were measured on."""

import hashlib
import json
from typing import Any

import joblib
import numpy as np

from ..space._literals import to_literal

_HARMLESS = ("n_jobs", "verbose", "memory")  # they change no score


def dump_fits(fits: list[dict[str, Any]]) -> str:
    """Return a trial's note: a line that says why it failed, if it did, and then its fits."""
    errors = [fit["fit_error"].strip().splitlines()[-1] for fit in fits if fit["fit_error"]]
    return "".join(errors[:1]) + "\n" + json.dumps(fits, default=float)


def load_fits(note: str) -> list[dict[str, Any]]:
    return json.loads(note.rpartition("\n")[2])


def fingerprint(search: Any, data: Any, folds: Any) -> dict[str, str]:
    """Return what the scores depend on, so that a stored search can refuse to resume on others."""
    parameters = {
        name: joblib.hash(value) if isinstance(value, np.ndarray) else to_literal(value)
        for name, value in search.estimator.get_params().items()
        # A nested estimator is told by its class, since its parameters have entries of their own.
        if name.rpartition("__")[2] not in (*_HARMLESS, "steps")
        for value in [type(value).__name__ if hasattr(value, "get_params") else value]
    }
    scoring = search.scoring
    scoring = sorted(scoring) if isinstance(scoring, set) else scoring
    digest = hashlib.sha256(json.dumps(parameters).encode()).hexdigest()[:12]
    return {
        "data": joblib.hash(data)[:12],
        "folds": joblib.hash([[np.asarray(part).tolist() for part in fold] for fold in folds])[:12],
        "scoring": json.dumps(to_literal([scoring, search._named_metric()])),
        "estimator": f"{type(search.estimator).__name__} {digest}",
        "error_score": str(search.error_score),
        "return_train_score": str(bool(search.return_train_score)),
    }
