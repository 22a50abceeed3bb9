"""Networks that know their error, for scikit-learn. They are those of `solve problem=network`. See docs/networks.md."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_regressor
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, check_X_y, validate_data

from tsghmc_cli.inference.runner import ChainRunner, ignoring_numerical_warnings
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.models.arguments import refuse_masked
from tsghmc_cli.problems.network import Design, fitting
from tsghmc_cli.problems.network.distributions import checked_shares
from tsghmc_cli.problems.network.sampling import Recipe
from tsghmc_cli.problems.network.verdict import judge
from tsghmc_cli.progress import talking
from tsghmc_cli.settings import Iterations, Threads
from tsghmc_cli.tables.features import span_of, warn_if_far_out
from tsghmc_cli.tables.frames import Features, read_frame, read_new_frame
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Role
from tsghmc_cli.tables.request import Remarks
from tsghmc_cli.validation import Count, build

_OF_NUMBERS: dict[str, Any] = {"dtype": float, "ensure_all_finite": "allow-nan"}


def _frame_unless_numbers(X: Any) -> pd.DataFrame | None:
    refuse_masked("X", X)
    if isinstance(X, pd.DataFrame):
        return X if any(each.kind not in "biuf" for each in X.dtypes) else None
    return pd.DataFrame(X) if isinstance(X, np.ndarray) and X.dtype.kind in "Mm" else None


def _as_numbers(inputs: np.ndarray, names: np.ndarray | None) -> Features:
    return {
        k: ColumnReading(f"column {k}" if names is None else names[k], Role.VALUE, Encoding.NUMBER, span=span_of(each))
        for k, each in enumerate(inputs.T)
    }


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=4)


@dataclass(frozen=True, kw_only=True)
class _EstimatorOptions(Design):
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _examples(self, X: Any, y: Any, sample_weight: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inputs as numbers, the target and the weights. A row of weight 0 is left out."""
        refuse_masked("y", y)
        frame = _frame_unless_numbers(X)
        self.features_: Features | None = None
        if frame is not None:
            validate_data(self, frame, skip_check_array=True)
            remarks = Remarks()
            self.features_, X = read_frame(frame, remarks)
            _warn(remarks.warnings)
        options = _OF_NUMBERS | {"y_numeric": is_regressor(self), "ensure_min_samples": 2}
        inputs, target = validate_data(self, X, y, **options) if frame is None else check_X_y(X, y, **options)
        self._columns = self.features_ or _as_numbers(inputs, getattr(self, "feature_names_in_", None))
        weights = _check_sample_weight(sample_weight, inputs, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("Every weight is zero. Give some rows a positive sample_weight.")
        return (
            (inputs, target, weights)
            if weights.all()
            else (inputs[weights > 0], target[weights > 0], weights[weights > 0])
        )

    def _fit(self, inputs: np.ndarray, target: np.ndarray, classes: int, weights: np.ndarray) -> Self:
        values = self.get_params() | {"hidden": np.ravel(self.hidden).tolist(), "precision": "single"}
        seed = values.pop("random_state")
        if not isinstance(seed, int | np.integer):  # a whole number means what `seed` means on the command line
            seed = check_random_state(seed).randint(2**31 - 1)
        options = build(_EstimatorOptions, values)
        with talking() as shown, one_blas_thread(), ignoring_numerical_warnings():
            shown.is_shown = options.progress
            runner = ChainRunner(options.chains, options.iterations, seed, options.threads, shown)
            fit = fitting.fit(
                fitting.Examples(inputs, target.astype(float), classes, weights), options, runner, Recipe()
            )
            answer = judge(fit, "y")
        self.networks_ = fit.networks
        self.reach_ = fit.reach
        self.held_out_ = answer.solution.get("held_out")
        self.status_ = answer.status.value
        _warn(answer.failures + answer.warnings)
        return self

    def _checked(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        frame, remarks = _frame_unless_numbers(X), Remarks()
        if frame is None and not self.features_:
            inputs = validate_data(self, X, reset=False, **_OF_NUMBERS)
            for position, column in self._columns.items():
                warn_if_far_out(column, inputs[:, position], np.arange(len(inputs)), remarks)
        else:
            validate_data(self, X, reset=False, skip_check_array=True)
            inputs = read_new_frame(pd.DataFrame(X), self._columns, remarks)
        _warn(remarks.warnings)
        return inputs

    def is_far(self, X: Any) -> np.ndarray:
        """Find the rows that lie far from those of the fit, where nothing has tested the networks.

        Args:
            X: Inputs of shape (rows, inputs).

        Returns:
            A truth value for each row.
        """
        inputs = self._checked(X)
        return self.reach_.is_beyond(inputs, self.networks_.scaling)


class NetworkRegressor(RegressorMixin, _Networks):
    """Predicts a number with its error, by a mixture of ReLU networks drawn from their posterior.

    Args:
        hidden: The units of each hidden layer.
        prior_scale: The sd of each weight's normal prior. None means 1.
        temperature: Below 1, it sharpens the posterior.
        chains: The number of chains.
        iterations: The steps that each chain takes.
        random_state: A seed, a NumPy `RandomState`, or None for NumPy's global one.
        threads: The most threads to use. None means one for each core.
        progress: Whether to show a progress bar.

    Attributes:
        held_out_: The scores on rows that were held out for the first half of the fit.
        status_: "ok", or "unvouched" if those scores failed their checks. `fit` then warns too.

    Examples:
        >>> import numpy as np
        >>> from tsghmc_cli.sklearn import NetworkRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-2, 2, (500, 1))
        >>> y = rng.normal(X[:, 0] ** 2, 0.3)
        >>> model = NetworkRegressor().fit(X, y)
        >>> mean, sd = model.predict([[1.0]], return_std=True)
        >>> print(mean.round(), sd.round(1), model.predict_interval([[1.0]]).round())
        [1.] [0.3] [[0. 2.]]
        >>> print(model.log_density([[1.0]], [1.0]) > 0, model.is_far([[1.0], [9.0]]))
        [ True] [False  True]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the networks.

        Args:
            X: Numbers of shape (rows, inputs), or a DataFrame that may also have text and dates. Blanks may stay.
            y: The target of each row.
            sample_weight: How much each row counts beside the others. Their common scale does not matter.

        Returns:
            The estimator itself.
        """
        inputs, target, weights = self._examples(X, y, sample_weight)
        return self._fit(inputs, target, 0, weights)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the mean of each row.

        Args:
            X: Inputs of shape (rows, inputs).
            return_std: Whether to give the sd of a new value at each row too, noise included.

        Returns:
            The means, or the pair of the means and the sds.
        """
        inputs = self._checked(X)
        found = self.networks_.in_parts(
            inputs, lambda distribution, _: {"mean": distribution.mean(), "sd": distribution.sd()}
        )
        return (found["mean"], found["sd"]) if return_std else found["mean"]

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """Predict the values that a new one stays at or below, with these chances.

        Args:
            X: Inputs of shape (rows, inputs).
            quantiles: Chances between 0 and 1.

        Returns:
            An array of shape (rows, quantiles).
        """
        inputs, shares = self._checked(X), checked_shares("quantiles", quantiles)
        return self.networks_.in_parts(
            inputs, lambda distribution, _: {"found": np.column_stack([distribution.quantile(each) for each in shares])}
        )["found"]

    def predict_interval(self, X: Any, level: float = 0.95) -> np.ndarray:
        """Predict a central interval for a new value.

        Args:
            X: Inputs of shape (rows, inputs).
            level: The chance that it holds the value.

        Returns:
            The low and the high ends, as two columns.
        """
        (level,) = checked_shares("level", level)
        return self.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2])

    def log_density(self, X: Any, y: Any) -> np.ndarray:
        """Score known targets by the predictive distribution.

        Args:
            X: Inputs of shape (rows, inputs).
            y: The target of each row.

        Returns:
            The log predictive density of each row's target.
        """
        refuse_masked("y", y)
        inputs, target = check_X_y(self._checked(X), y, y_numeric=True, **_OF_NUMBERS)
        return self.networks_.in_parts(
            inputs, lambda distribution, rows: {"logs": distribution.log_density(target[rows])}
        )["logs"]


class NetworkClassifier(ClassifierMixin, _Networks):
    """Predicts the chances of two or more classes, by a mixture of ReLU networks drawn from their posterior.

    Args:
        hidden: The units of each hidden layer.
        prior_scale: The sd of each weight's normal prior. None means 0.5.
        temperature: Below 1, it sharpens the posterior.
        chains: The number of chains.
        iterations: The steps that each chain takes.
        random_state: A seed, a NumPy `RandomState`, or None for NumPy's global one.
        threads: The most threads to use. None means one for each core.
        progress: Whether to show a progress bar.

    Attributes:
        held_out_: The scores on rows that were held out for the first half of the fit.
        status_: "ok", or "unvouched" if those scores failed their checks. `fit` then warns too.
        classes_: The labels, in the order of the columns of `predict_proba`.

    Examples:
        >>> import numpy as np
        >>> from tsghmc_cli.sklearn import NetworkClassifier
        >>> X = np.random.default_rng(0).uniform(-2, 2, (500, 1))
        >>> model = NetworkClassifier().fit(X, np.where(abs(X[:, 0]) < 1, "inner", "outer"))
        >>> print(model.predict([[0.0], [1.8]]), model.predict_proba([[0.0]]).round(1))
        ['inner' 'outer'] [[1. 0.]]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the networks.

        Args:
            X: Numbers of shape (rows, inputs), or a DataFrame that may also have text and dates. Blanks may stay.
            y: The label of each row.
            sample_weight: How much each row counts beside the others. Their common scale does not matter.

        Returns:
            The estimator itself.
        """
        inputs, labels, weights = self._examples(X, y, sample_weight)
        check_classification_targets(labels)
        self.classes_, indices = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError("y holds only one class, so there is nothing to predict.")
        return self._fit(inputs, indices, len(self.classes_), weights)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Predict the chance of each class.

        Args:
            X: Inputs of shape (rows, inputs).

        Returns:
            An array of shape (rows, classes).
        """
        inputs = self._checked(X)
        return np.exp(self.networks_.in_parts(inputs, lambda distribution, _: {"logs": distribution.logs})["logs"])

    def predict(self, X: Any) -> np.ndarray:
        """Predict the likeliest class.

        Args:
            X: Inputs of shape (rows, inputs).

        Returns:
            A label for each row.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
