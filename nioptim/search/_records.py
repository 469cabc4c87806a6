"""What a stored search keeps: each candidate's fits, and what they were measured on."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import joblib
import numpy as np
from scipy import sparse

from ..core._records import OK
from ..core._told import Remarks
from ..run._question import stored_question
from ..run._trials import Trials
from ..space._axes import is_number
from ..space._literals import same, to_literal
from ..space._space import Space
from ..storage._run_file import RunFile, StorageError
from ..versions._fingerprint import Part, digest
from ..versions._reach import Reach, array_digest
from ._sklearn import Evaluator, Fits

_HARMLESS = ("n_jobs", "verbose", "memory")  # they change no score
_METHODS = (
    *("fit", "fit_predict", "fit_transform", "transform", "inverse_transform", "score"),
    *("predict", "predict_proba", "predict_log_proba", "decision_function"),
)
_DEEPEST = 12  # levels of a fitted estimator's attributes


def remarks_on(fits: Fits) -> Remarks:
    """Return what a candidate's trial keeps: its fits, and why the first that failed did."""
    errors = [fit["fit_error"].strip().splitlines()[-1] for fit in fits if fit["fit_error"]]
    return Remarks(
        "".join(errors[:1]), details={"fits": json.loads(json.dumps(fits, default=float))}
    )


def fits_of(trials: Trials, key: int, evaluator: Evaluator) -> Fits:
    """Return a trial's fits. One that was added has its own result as that of every fold."""
    remarks = trials.remarks.get(key, Remarks())
    if "fits" in remarks.details:
        return [dict(fit) for fit in remarks.details["fits"]]
    if trials.status[key] != OK:
        return evaluator.failures(1, remarks.reason)[0]
    known = (each.details["fits"] for each in trials.remarks.values() if "fits" in each.details)
    scores = next((f["test_scores"] for fits in known for f in fits if not f["fit_error"]), None)
    outputs, value = trials.outputs.get(key, {}), float(trials.value[key])
    if isinstance(scores, dict):
        given = outputs or {evaluator.search._driving_metric(list(scores)): value}
        scores = {name: given.get(name, np.nan) for name in scores}
    elif trials.goal.several:
        scores = outputs[evaluator.search._primary_scorer()]
    else:
        scores = value
    times = {name: outputs.get(name, 0.0) for name in ("fit_time", "score_time")}
    fit = times | {"fit_error": None, "test_scores": scores}
    return [blank | fit for blank in evaluator.failures(1, "")[0]]


def check_choices_kept(file: RunFile, space: Space) -> None:
    """Refuse 1.0 in place of a stored 1. A run takes them for one, but scikit-learn does not."""
    if (header := file.header()) is None:
        return
    with file.reading_settings():
        stored = stored_question(header[0]).space
    axes = dict(zip(space.names, space.axes))
    for name, axis in zip(stored.names, stored.axes):
        now: dict[float, list[Any]] = {}
        for number in filter(is_number, getattr(axes.get(name), "choices", ())):
            now.setdefault(number, []).append(number)
        for old in filter(is_number, getattr(axis, "choices", ())):
            if old in now and not any(same(old, new) for new in now[old]):
                raise StorageError(
                    f"{file.path} holds scores for {name} = {old!r}, which to scikit-learn is not "
                    f"{now[old][0]!r}. List both, or use another file."
                )


def code_of(search: Any, space: Space) -> Reach:
    """Return the user's code behind the scores, and what any frozen estimator has learnt."""
    scorers = search.scoring if isinstance(search.scoring, dict) else {"": search.scoring}
    things = {
        f"the scorer {name}".strip(): getattr(s, "_score_func", s) for name, s in scorers.items()
    }
    things |= {"the estimator": search.estimator, **search.estimator.get_params()}
    for name, axis in zip(space.names, space.axes):
        things |= {f"choice {n} of {name}": c for n, c in enumerate(getattr(axis, "choices", ()))}
    selectors = {  # which print without their settings
        f"the columns of {name}": repr(vars(columns))
        for key, steps in things.items()
        if key.endswith("transformers") and isinstance(steps, list)
        for name, *_, columns in steps
        if type(columns).__name__ == "make_column_selector"
    }
    things = {k: v for k, v in things.items() if callable(v) or hasattr(v, "get_params")}
    frozen = {
        f"what {name} has learnt": digest(repr(_content(thing.estimator, True)))
        for name, thing in things.items()
        if type(thing).__name__ == "FrozenEstimator"
    }
    reach = Reach(things, _METHODS)
    reach.parts |= frozen | selectors
    return reach


def _content(value: Any, with_state: bool, depth: int = _DEEPEST) -> Any:
    """Return data in a form that is the same for equal data, however it is laid out in memory.

    An object, such as a callback, goes by its class and its constructor's arguments. A fitted
    estimator goes by all of its attributes, if `with_state`.
    """
    if sparse.issparse(value):
        (rows := sparse.csr_array(value, copy=True)).sum_duplicates()
        rows.eliminate_zeros()
        return (
            rows.shape,
            joblib.hash([a.astype(int) for a in (rows.indptr, rows.indices)]),
            array_digest(rows.data),
        )
    if hasattr(value, "columns"):
        value = {
            f"{n} {name}": value.iloc[:, n] if hasattr(value, "iloc") else value[name]
            for n, name in enumerate(value.columns)
        }
    elif hasattr(value, "__array__") or isinstance(value, float):
        if (value := np.asarray(value)).dtype.kind in "biufc":
            return array_digest(value)
        fields = value.dtype.names
        value = {name: value[name] for name in fields} if fields else np.ravel(value).tolist()
    if value is None or isinstance(value, int | str | bytes) or not depth:
        return value if depth else None
    if isinstance(value, Mapping):
        return sorted((str(k), _content(v, with_state, depth - 1)) for k, v in value.items())
    if isinstance(value, list | tuple):
        return [
            item if isinstance(item, str) else _content(item, with_state, depth - 1)
            for item in value
        ]
    if inspect.isroutine(value) or isinstance(value, type):
        return getattr(value, "__name__", "")
    if with_state and isinstance(state := value.__getstate__(), dict):
        state = {
            k: v for k, v in state.items() if not k.endswith(("_version", "time_", *_HARMLESS))
        }
    else:
        names = inspect.signature(type(value).__init__).parameters
        state = {
            name: item for name, item in getattr(value, "__dict__", {}).items() if name in names
        }
    return type(value).__name__, _content(state, with_state, depth - 1)


def facts_of(search: Any, data: Any, folds: Any) -> dict[str, Part]:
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
    hashed = hashlib.sha256(json.dumps(parameters).encode()).hexdigest()[:12]
    return {
        # Data are the same if they pickle alike, or else if their contents are equal.
        "data": [joblib.hash(data)[:12], digest(repr(_content(data, False)))],
        "folds": joblib.hash([[np.asarray(part).tolist() for part in fold] for fold in folds])[:12],
        "scoring": json.dumps(to_literal([scoring, search._named_metric()])),
        "estimator": f"{type(search.estimator).__name__} {hashed}",
        "error_score": str(search.error_score),
        "return_train_score": str(bool(search.return_train_score)),
    }
