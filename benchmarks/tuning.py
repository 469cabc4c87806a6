"""NatureSearchCV beside Optuna's TPE and RandomizedSearchCV, with 40 candidates.

python benchmarks/tuning.py
"""

import warnings

import numpy as np
from common import in_parallel, publish, run_parts
from scipy.stats import loguniform, randint, rankdata, uniform
from scoring import suggest
from sklearn import datasets
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.feature_selection import SelectKBest
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, RandomizedSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, SVR

import nioptim as ni

CANDIDATES, SEEDS = 40, range(10)


def log(low, high):
    return ni.Real(low, high, log=True)


def tasks():
    """Map each name to an estimator, its space, its data and its scorer."""
    digits = tuple(part[:450] for part in datasets.load_digits(return_X_y=True))
    scalers = [StandardScaler(), MinMaxScaler(), "passthrough"]
    return {
        "SVC, digits": (
            SVC(),
            {"C": log(1e-3, 1e3), "gamma": log(1e-7, 1), "kernel": ["rbf", "sigmoid", "poly"]},
            digits,
            "accuracy",
        ),
        "SVR, Friedman 1": (
            SVR(max_iter=20_000),
            {"C": log(1e-2, 1e3), "gamma": log(1e-3, 1e2), "epsilon": log(1e-3, 10)},
            datasets.make_friedman1(250, noise=0.5, random_state=0),
            "r2",
        ),
        "kernel ridge, diabetes": (
            KernelRidge(),
            {
                "alpha": log(1e-6, 1e2),
                "gamma": log(1e-3, 1e2),
                "kernel": ["rbf", "laplacian", "poly"],
                "degree": ni.Integer(2, 5),
            },
            datasets.load_diabetes(return_X_y=True),
            "r2",
        ),
        "gradient boosting, generated": (
            GradientBoostingClassifier(n_estimators=15, random_state=0),
            {
                "learning_rate": log(0.01, 1),
                "max_depth": ni.Integer(1, 6),
                "subsample": ni.Real(0.3, 1),
                "min_samples_leaf": ni.Integer(1, 40),
                "max_features": ["sqrt", None],
            },
            datasets.make_classification(300, 12, n_informative=6, random_state=0),
            "neg_log_loss",
        ),
        "histogram boosting, Friedman 1": (
            HistGradientBoostingRegressor(max_iter=15, max_bins=32),
            {
                "learning_rate": log(0.01, 1),
                "max_leaf_nodes": ni.Integer(2, 16),
                "min_samples_leaf": ni.Integer(2, 60),
                "l2_regularization": log(1e-3, 1e2),
                "loss": ["squared_error", "poisson"],
            },
            datasets.make_friedman1(300, 6, noise=0.1, random_state=1),
            "r2",
        ),
        "PCA and neighbours, digits": (
            Pipeline(
                [
                    ("scale", "passthrough"),
                    ("pca", PCA(svd_solver="full")),
                    ("knn", KNeighborsClassifier()),
                ]
            ),
            {
                "scale": scalers,
                "pca__n_components": ni.Integer(2, 50),
                "knn__n_neighbors": ni.Integer(1, 40),
                "knn__weights": ["uniform", "distance"],
                "knn__p": [1, 2],
            },
            digits,
            "accuracy",
        ),
        "selection and logistic, cancer": (
            Pipeline(
                [
                    ("scale", "passthrough"),
                    ("select", SelectKBest()),
                    ("model", LogisticRegression(solver="liblinear", random_state=0)),
                ]
            ),
            {
                "scale": scalers,
                "select__k": ni.Integer(1, 30),
                "model__C": log(1e-4, 1e4),
                "model__class_weight": [None, "balanced"],
            },
            datasets.load_breast_cancer(return_X_y=True),
            "neg_log_loss",
        ),
    }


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
