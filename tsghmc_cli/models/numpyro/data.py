"""A model's data as arrays that serve NumPy and JAX alike."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class Data(np.ndarray):
    """NumPy can work on it while JAX traces the model. Like JAX's arrays, it has `at`, and takes traced values."""

    @property
    def at(self) -> Any:
        return jnp.asarray(self).at

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return jnp.dot(self, other) if isinstance(other, jax.Array) else super().dot(other)

    def __getitem__(self, index: Any) -> Any:
        if any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(index)):
            return jnp.asarray(self)[index]
        return super().__getitem__(index)

    def __array_wrap__(self, array: np.ndarray, *_: Any, **__: Any) -> Any:
        """A maximum or a sum is a plain number."""
        return array.view(Data) if array.ndim else array.view(np.ndarray)[()]


def as_data(arguments: dict[str, Any]) -> dict[str, Any]:
    """Read-only, since the model is run many times."""

    def converted(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        view = value.view(Data)
        view.flags.writeable = False
        return view

    return {name: converted(value) for name, value in arguments.items()}


def replaced(arguments: dict[str, Any], name: str, values: np.ndarray) -> dict[str, Any]:
    """With other values in one argument, which stays a list, a Series or whatever it was."""
    old = arguments[name]
    if hasattr(old, "iloc"):
        return arguments | {name: old.astype(values.dtype).mask(np.ones(old.shape, bool), values)}
    typed = values.tolist() if isinstance(old, list) else jnp.asarray(values) if isinstance(old, jax.Array) else values
    return arguments | as_data({name: typed})


def recoded(arguments: dict[str, Any], name: str, is_replaced: np.ndarray, code: int) -> dict[str, Any]:
    """With that code in some entries of one argument. pandas' own codes may have too few bits for it."""
    return replaced(arguments, name, np.where(is_replaced, np.int64(code), arguments[name]))
