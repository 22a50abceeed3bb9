"""Networks that know their error, for scikit-learn. They are those of `solve problem=network`. See docs/networks.md."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from tsghmc_cli.inference.tuner import Tuner, ignoring_numerical_warnings
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.problems.network import Design, fitting
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.sampling import Recipe
from tsghmc_cli.problems.network.verdict import judge
from tsghmc_cli.progress import talking
from tsghmc_cli.settings import Iterations, Threads
from tsghmc_cli.validation import Count, build


@dataclass(frozen=True, kw_only=True)
class _Options(Design):
    chains: Count
    iterations: Iterations
    threads: Threads | None
    progress: bool


class _Networks(BaseEstimator):
    def __init__(
        self,
        hidden: tuple[int, ...] | int = (32, 32),
        *,
        prior_scale: float | None = None,
        temperature: float = 1.0,
        chains: int = 8,
        iterations: int = 20_000,
        random_state: Any = 0,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        self.hidden = hidden
        self.prior_scale = prior_scale
        self.temperature = temperature
        self.chains = chains
        self.iterations = iterations
        self.random_state = random_state
        self.threads = threads
        self.progress = progress

    def _fit(self, inputs: np.ndarray, target: np.ndarray, classes: int) -> Self:
        values = self.get_params() | {"hidden": np.ravel(self.hidden).tolist(), "precision": "single"}
        seed = values.pop("random_state")
        if not isinstance(seed, int | np.integer):  # a whole number means what `seed` means on the command line
            seed = check_random_state(seed).randint(2**31 - 1)
        options = build(_Options, values)
        architecture = Architecture.predicting(inputs.shape[1], options.layers, classes, "hidden")
        with talking() as shown, one_blas_thread(), ignoring_numerical_warnings():
            shown.is_shown = options.progress
            tuner = Tuner(options.chains, options.iterations, seed, options.threads, shown)
            fit = fitting.fit(inputs, target.astype(float), architecture, options, tuner, Recipe())
            answer = judge(fit, "y")
        self.networks_ = fit.networks
        self.reach_ = fit.reach
        self.held_out_ = answer.solution.get("held_out")
        self.status_ = answer.status.value
        for warning in answer.failures + answer.warnings:
            warnings.warn(warning, stacklevel=3)
        return self

    def _checked(self, inputs: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, inputs, reset=False, dtype=float)

    def is_far(self, X: Any) -> np.ndarray:
        """Whether each row lies far from the rows of the fit, where nothing has tested the networks."""
        inputs = self._checked(X)
        return self.reach_.is_beyond(self.networks_.scaling.inputs(inputs))


class NetworkRegressor(RegressorMixin, _Networks):
    """Predicts a number with its error, by a mixture of ReLU networks drawn from their posterior.

    `hidden` has the units of each hidden layer, and `prior_scale` is the sd of each weight's prior: 1 unless given,
    or 0.5 for classes. A `temperature` below 1 sharpens the posterior. Each of the `chains` takes `iterations` steps.
    Inputs need no scaling.
    After `fit`, `held_out_` has the scores on rows that were held out at first. If those fail their checks, `fit`
    warns, and `status_` is "unvouched".
    """

    def fit(self, X: Any, y: Any) -> Self:
        inputs, target = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2)
        return self._fit(inputs, target, classes=0)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean of each row, and with `return_std` also the sd of a new value there, noise included."""
        inputs = self._checked(X)
        found = self.networks_.in_parts(inputs, lambda law, _: {"mean": law.mean(), "sd": law.sd()})
        return (found["mean"], found["sd"]) if return_std else found["mean"]

    def predict_interval(self, X: Any) -> np.ndarray:
        """The low and high ends of each row's 95% predictive interval, as two columns."""
        inputs = self._checked(X)
        found = self.networks_.predictions(inputs, [], np.empty(0))
        return np.column_stack([found["low"], found["high"]])

    def log_density(self, X: Any, y: Any) -> np.ndarray:
        """The log predictive density of each row's y."""
        check_is_fitted(self)
        inputs, target = validate_data(self, X, y, reset=False, dtype=float, y_numeric=True)
        return self.networks_.in_parts(inputs, lambda law, rows: {"logs": law.log_density(target[rows])})["logs"]


class NetworkClassifier(ClassifierMixin, _Networks):
    """Predicts the chances of two or more classes. The rest is as for `NetworkRegressor`."""

    def fit(self, X: Any, y: Any) -> Self:
        inputs, labels = validate_data(self, X, y, dtype=float, ensure_min_samples=2)
        check_classification_targets(labels)
        self.classes_, places = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError("y holds only one class, so there is nothing to predict.")
        return self._fit(inputs, places, len(self.classes_))

    def predict_proba(self, X: Any) -> np.ndarray:
        inputs = self._checked(X)
        return np.exp(self.networks_.in_parts(inputs, lambda law, _: {"logs": law.logs})["logs"])

    def predict(self, X: Any) -> np.ndarray:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
