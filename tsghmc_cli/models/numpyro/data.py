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


def recoded(arguments: dict[str, Any], name: str, is_replaced: np.ndarray, code: int) -> dict[str, Any]:
    """With that code in some entries of one argument, which keeps its type."""
    old = arguments[name]
    if hasattr(old, "iloc"):
        return arguments | {name: old.mask(is_replaced, code)}
    new = np.where(is_replaced, np.int64(code), old)  # pandas' codes may have only 8 bits
    typed = new.tolist() if isinstance(old, list) else jnp.asarray(new) if isinstance(old, jax.Array) else new
    return arguments | as_data({name: typed})
