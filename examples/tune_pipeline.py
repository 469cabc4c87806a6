"""Tune a pipeline on the wine data, choosing between two kinds of model."""

from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import nioptim as ni

X_train, X_test, y_train, y_test = train_test_split(*load_wine(return_X_y=True), random_state=0)
pipeline = Pipeline([("scale", StandardScaler()), ("pca", PCA()), ("model", SVC())])
both = {"scale": [StandardScaler(), "passthrough"], "pca__n_components": ni.Integer(2, 13)}
space = [
    {
        **both,
        "model": [SVC()],
        "model__C": loguniform(1e-2, 1e3),
        "model__gamma": loguniform(1e-4, 1),
    },
    {**both, "model": [KNeighborsClassifier()], "model__n_neighbors": ni.Integer(1, 30)},
]

search = ni.NatureSearchCV(pipeline, space, n_iter=16, cv=3, verbose=1, random_state=0)
search.fit(X_train, y_train)
print(search.best_params_)
print(f"cross-validated {search.best_score_:.3f}, held out {search.score(X_test, y_test):.3f}")
