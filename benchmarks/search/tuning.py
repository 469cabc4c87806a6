"""NatureSearchCV beside Optuna's TPE and RandomizedSearchCV, with 40 candidates.

python -m benchmarks.search.tuning
"""

import warnings

import numpy as np
from scipy.stats import loguniform, randint, rankdata, uniform
from sklearn.base import clone
from sklearn.model_selection import KFold, RandomizedSearchCV, cross_val_score

import nioptim as ni
from benchmarks.common import in_parallel, publish, repeats, run_parts
from benchmarks.functions.scoring import suggest
from benchmarks.search.tuning_tasks import tasks

CANDIDATES, SEEDS = 40, repeats(range(10))


def as_scipy(variable):
    if isinstance(variable, ni.Integer):
        return randint(variable.low, variable.high + 1)
    if isinstance(variable, ni.Real):
        low, high = variable.low, variable.high
        return loguniform(low, high) if variable.log else uniform(low, high - low)
    return variable


def best_scores(task, seed):
    """Return the best cross-validated score of each search, on the same folds."""
    import optuna

    estimator, space, (X, y), scoring = tasks()[task]
    shared = {"scoring": scoring, "cv": KFold(3, shuffle=True, random_state=seed)}
    distributions = {name: as_scipy(variable) for name, variable in space.items()}

    def objective(trial):
        params = {name: suggest(trial, name, variable) for name, variable in space.items()}
        return cross_val_score(clone(estimator).set_params(**params), X, y, **shared).mean()

    with warnings.catch_warnings(action="ignore"):
        nature, random = (
            cls(
                estimator,
                distributions,
                n_iter=CANDIDATES,
                refit=False,
                random_state=seed,
                **shared,
            )
            .fit(X, y)
            .best_score_
            for cls in (ni.NatureSearchCV, RandomizedSearchCV)
        )
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        study = optuna.create_study(
            direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed)
        )
        study.optimize(objective, CANDIDATES)
    return nature, study.best_value, random


def main():
    rows, all_ranks = [], []
    for task in tasks():
        scores = np.array(in_parallel(best_scores, [(task, seed) for seed in SEEDS]))
        all_ranks.append(rankdata(-scores.round(12), axis=1).mean(axis=0))
        rows.append(
            [task, *(f"{r:.2f} ({s:.4f})" for r, s in zip(all_ranks[-1], scores.mean(axis=0)))]
        )
        print(rows[-1], flush=True)
    rows.append(["**mean rank**", *(f"**{rank:.2f}**" for rank in np.mean(all_ranks, axis=0))])
    publish("tuning", ["", "NatureSearchCV", "Optuna TPE", "RandomizedSearchCV"], rows)


if __name__ == "__main__":
    run_parts(main)
