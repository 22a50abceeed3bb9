"""The log loss of networks beside scikit-learn's classifiers, each with its defaults, by cross-validation."""

import warnings

import numpy as np
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.benchmarks.networks import ITERATIONS
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table
from tsghmc_cli.sklearn import NetworkClassifier

MODELS = {
    "ours": NetworkClassifier(**ITERATIONS),
    "`MLPClassifier`": make_pipeline(StandardScaler(), MLPClassifier(random_state=0)),
    "`HistGradientBoostingClassifier`": HistGradientBoostingClassifier(random_state=0),
    "`LogisticRegression`": make_pipeline(StandardScaler(), LogisticRegression()),
}


def thresholds():
    """A rule with sharp edges on three of 30 columns, which suits trees."""
    x = np.random.default_rng(0).uniform(size=(2000, 30))
    return x, (x[:, 0] > 0.7) | (x[:, 1] > 0.4) & (x[:, 2] < 0.5)


def main():
    warnings.simplefilter("ignore")
    tables = {
        "wine": datasets.load_wine(return_X_y=True),
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "digits": datasets.load_digits(return_X_y=True),
        "made up, with noisy labels": datasets.make_classification(1000, n_informative=5, flip_y=0.2, random_state=0),
        "made up, from thresholds": thresholds(),
    }
    folds = RepeatedStratifiedKFold(n_splits=sized(5, 2), n_repeats=sized(2, 1), random_state=0)
    rows = []
    for name, (x, y) in list(tables.items())[: sized(None, 1)]:
        losses = [-cross_val_score(model, x, y, cv=folds, scoring="neg_log_loss").mean() for model in MODELS.values()]
        rows.append([name, *(f"{loss:.4f}" for loss in losses)])
    table("Mean log loss", ["table", *MODELS], rows)
