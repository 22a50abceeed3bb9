"""JAX functions of a pytree of parameters, as targets: a log density, and a loss over rows of data."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.messages import BadInput, BadModel, listed, suggest
from tsghmc_cli.models.arguments import widened
from tsghmc_cli.models.errors import blaming, name_and_file
from tsghmc_cli.models.model import PYTHON, Model, refuse_size
from tsghmc_cli.models.potential import jax_target
from tsghmc_cli.models.sites import entry_names, split

_BATCH_SIZE = 32
_ODD_BATCH_SIZE = 1009  # which no other axis is likely to have


class FunctionModel(Model):
    """θ holds the leaves of `init`, end to end."""

    terms = PYTHON
    has_automatic_gradient = True
    origin: str
    shapes: dict[str, list[int]]

    def __init__(self, function: Callable[..., Any], init: Any) -> None:
        self.origin, self.path = name_and_file(function)
        leaves, self._structure = _named_leaves(init, "init")
        self.shapes = {name: list(leaf.shape) for name, leaf in leaves.items()}
        refuse_size("the size of init", sum(leaf.size for leaf in leaves.values()))
        self.names = entry_names(self.shapes)
        if not self.names:
            raise BadInput('init holds no parameter. Give a starting value for each, as in {"mean": 0.0}.')
        self.init = np.concatenate([leaf.ravel() for leaf in leaves.values()], dtype=float)

    def as_tree(self, theta: Any) -> Any:
        """With the structure of `init`."""
        return jax.tree.unflatten(self._structure, split(theta, self.shapes).values())

    def as_given(self, theta: np.ndarray) -> Any:
        return jax.tree.map(lambda leaf: leaf[()], self.as_tree(theta))

    def _set_target(self, objective: Callable[..., Any], rows: int = 0) -> None:
        def one_number(theta: Any, **batch: Any) -> Any:
            value = objective(theta, **batch)
            if value is None or math.prod(jnp.shape(value)) != 1:
                got = "None" if value is None else f"shape {jnp.shape(value)}. Take the sum or the mean"
                raise BadInput(f"{self.origin} must return one number, not {got}.")
            return jnp.reshape(value, ()).astype(float)

        with blaming(self.path):
            self.target, self.potential = jax_target(
                one_number, self._starts, self.origin, self.path, rows, _BATCH_SIZE
            )
        self.notes = [self.potential.note(None)]

    def given_starts(self, rng: np.random.Generator) -> np.ndarray:
        return self.init[None]

    def _starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        """The first is `init`. The others lie round it, on the scale of each entry, to check each other."""
        moves = rng.standard_normal((chains, len(self.init))) * np.where(self.init == 0, 1.0, abs(self.init) / 2)
        moves[0] = 0
        return self.init + moves


class DensityModel(FunctionModel):
    def __init__(self, log_density: Callable[[Any], Any], init: Any) -> None:
        super().__init__(log_density, init)
        self.recipe = functools.partial(DensityModel, log_density, self.as_given(self.init))

        def energy(theta: Any) -> Any:
            return jax.tree.map(jnp.negative, log_density(self.as_tree(theta)))

        self._set_target(energy)


class LossModel(FunctionModel):
    def __init__(self, loss: Callable[[Any, Any], Any], init: Any, data: Any) -> None:
        super().__init__(loss, init)
        if hasattr(data, "columns"):
            data = self._as_the_loss_reads_it(loss, data)
        leaves, structure = _named_leaves(data, "data")
        lengths = {name: len(leaf) for name, leaf in leaves.items() if leaf.ndim}
        if len(set(lengths.values())) > 1 or 0 in lengths.values():
            described = listed(f"{name} has {length:,}" for name, length in lengths.items())
            raise BadInput(
                f"The arrays of data need the same number of rows, and at least one: {described}. "
                "Let the loss capture whatever has no rows."
            )
        arrays = [jax.device_put(leaf) if leaf.ndim else leaf.item() for leaf in leaves.values()]

        def objective(theta: Any, rows: Any = None) -> Any:
            batch = [
                each if rows is None or not np.ndim(each) else jnp.take(each, rows, 0, mode="clip") for each in arrays
            ]
            return loss(self.as_tree(theta), jax.tree.unflatten(structure, batch))

        if lengths:
            self._refuse_rows_against_rows(objective)
        self._set_target(objective, rows=max(lengths.values(), default=0))

    def _refuse_rows_against_rows(self, objective: Callable[[Any, Any], Any]) -> None:
        """A column of shape (n, 1) and one of shape (n,) broadcast to every pair of rows."""
        with blaming(self.path), jax.numpy_rank_promotion("warn"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            jax.eval_shape(objective, self.init, np.zeros(_ODD_BATCH_SIZE, int))
        if any(
            f"({_ODD_BATCH_SIZE},)" in str(each.message) and f"({_ODD_BATCH_SIZE}, 1)" in str(each.message)
            for each in caught
        ):
            raise BadInput(
                f"{self.origin}: an array of shape (rows, 1) is broadcast against one of shape (rows,), so that each "
                "row meets every other. Give them one shape, as with ravel(). If you mean pairs, write [None, :]."
            )

    def _as_the_loss_reads_it(self, loss: Callable[[Any, Any], Any], table: Any) -> Any:
        """A DataFrame as the columns that the loss names, or else as one array of rows, like a model file's batch."""
        columns = _NotingReads({name: np.asarray(table[name]) for name in table.columns})
        try:
            with blaming(self.path):
                jax.eval_shape(lambda theta: loss(self.as_tree(theta), columns), self.init)
        except BadModel:
            if columns.read:
                raise
        if not columns.read:
            return np.column_stack([_as_numbers(f"data[{name!r}]", column) for name, column in columns.items()]).astype(
                float
            )
        return {name: column for name, column in columns.items() if name in columns.read}


class _NotingReads(dict[Any, np.ndarray]):
    def __init__(self, columns: dict[Any, np.ndarray]) -> None:
        super().__init__(columns)
        self.read: set[str] = set()

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str):
            raise TypeError("It takes the batch for an array.")
        if name not in self:
            raise BadInput(f"data has no column {name}. {suggest(name, map(str, self))}")
        self.read.add(name)
        return jnp.asarray(_as_numbers(f"data[{name!r}]", super().__getitem__(name)))


def _named_leaves(tree: Any, argument: str) -> tuple[dict[str, np.ndarray], Any]:
    """Each leaf under its keys, joined by dots, and the tree's structure. A plain list of numbers is one array."""
    found, structure = jax.tree.flatten_with_path(tree, is_leaf=_is_list_of_numbers)
    root = "theta" if argument == "init" else argument
    leaves = {}
    for path, leaf in found:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        if not name[:1].isalpha():
            name = f"{root}.{name}".rstrip(".")
        if name in leaves:
            raise BadInput(f"Two parts of {argument} would both be named {name}. Rename one.")
        leaves[name] = _as_numbers(argument + jax.tree_util.keystr(path), leaf)
    return leaves, structure


def _is_list_of_numbers(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, int | float) or _is_list_of_numbers(item) for item in node)


def _as_numbers(name: str, value: Any) -> np.ndarray:
    array = widened(name, value)
    if array.dtype.kind not in "bif":
        raise BadInput(f"{name} must hold only numbers, with no text or missing values among them.")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise BadInput(f"{name} is not finite at {place}. Fill that in, or leave it out.")
    return array
