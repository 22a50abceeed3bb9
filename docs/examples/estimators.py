"""Networks as scikit-learn estimators."""

from sklearn.datasets import load_diabetes, load_wine
from sklearn.model_selection import cross_val_score

from tsghmc_cli.sklearn import NetworkClassifier, NetworkRegressor

X, y = load_diabetes(return_X_y=True)
model = NetworkRegressor().fit(X[:300], y[:300])
mean, sd = model.predict(X[300:], return_std=True)

accuracies = cross_val_score(NetworkClassifier(), *load_wine(return_X_y=True), cv=3)
