"""Models to tune. A star marks those whose good settings lie in two or more separate places."""

from functools import cache

import numpy as np
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.feature_selection import SelectKBest
from sklearn.kernel_approximation import RBFSampler
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge, SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor

import nioptim as ni


def two_waves():
    """Return a slow wave with a fast one on it, which a wide kernel takes for noise."""
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 240))
    return x[:, None], np.sin(3 * x) + 0.5 * np.sin(45 * x) + 0.2 * noise


def log(low, high):
    return ni.Real(low, high, log=True)


@cache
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
        "scaling and SVC, cancer *": (
            Pipeline([("scale", "passthrough"), ("model", SVC(max_iter=5000))]),
            {"scale": scalers, "model__C": log(1e-2, 1e5), "model__gamma": log(1e-9, 1e2)},
            tuple(part[:300] for part in datasets.load_breast_cancer(return_X_y=True)),
            "roc_auc",
        ),
        "random features, two waves *": (
            Pipeline([("map", RBFSampler(random_state=0)), ("model", Ridge())]),
            {
                "map__gamma": log(1e-2, 1e6),
                "map__n_components": ni.Integer(5, 80),
                "model__alpha": log(1e-8, 1e2),
            },
            two_waves(),
            "r2",
        ),
        "kernels of SVR, Friedman 3 *": (
            Pipeline([("scale", StandardScaler()), ("model", SVR(max_iter=3000))]),
            {
                "model__kernel": ["linear", "poly", "rbf", "sigmoid"],
                "model__C": log(1e-3, 1e3),
                "model__gamma": log(1e-4, 1e2),
                "model__coef0": ni.Real(-1, 2),
                "model__epsilon": log(1e-3, 1),
            },
            datasets.make_friedman3(180, noise=0.05, random_state=0),
            "neg_mean_absolute_error",
        ),
        "stochastic gradients, cancer *": (
            Pipeline(
                [("scale", StandardScaler()), ("model", SGDClassifier(max_iter=10, random_state=0))]
            ),
            {
                "model__loss": ["hinge", "log_loss", "perceptron"],
                "model__learning_rate": ["constant", "optimal", "invscaling"],
                "model__alpha": log(1e-7, 10),
                "model__eta0": log(1e-6, 10),
            },
            datasets.load_breast_cancer(return_X_y=True),
            "roc_auc",
        ),
        "polynomials and elastic net, Friedman 1": (
            Pipeline([("terms", PolynomialFeatures()), ("model", ElasticNet(max_iter=200))]),
            {
                "terms__degree": ni.Integer(1, 3),
                "model__alpha": log(1e-5, 10),
                "model__l1_ratio": ni.Real(0, 1),
            },
            datasets.make_friedman1(150, 7, noise=1, random_state=2),
            "r2",
        ),
        "decision tree, diabetes": (
            DecisionTreeRegressor(random_state=0),
            {
                "max_depth": ni.Integer(1, 15),
                "min_samples_leaf": ni.Integer(1, 80),
                "max_features": ni.Real(0.1, 1),
                "ccp_alpha": log(0.1, 1e3),
                "splitter": ["best", "random"],
            },
            datasets.load_diabetes(return_X_y=True),
            "r2",
        ),
        "scaling and kernel ridge, Friedman 2 *": (
            Pipeline([("scale", "passthrough"), ("model", KernelRidge())]),
            {
                "scale": scalers,
                "model__kernel": ["rbf", "laplacian"],
                "model__alpha": log(1e-8, 10),
                "model__gamma": log(1e-8, 1e2),
            },
            datasets.make_friedman2(120, noise=20, random_state=0),
            "r2",
        ),
    }
