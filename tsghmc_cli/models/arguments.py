"""The arguments of a model's function, filled by name."""

import contextlib
import inspect
import json
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed, nearest
from tsghmc_cli.models.errors import under_handlers
from tsghmc_cli.models.model import Terms

if TYPE_CHECKING:
    from tsghmc_cli.models.known_values import StrayIndex

NAMED_ARRAY_FILES = (".json", ".json.zip", ".npz")
_MOST_BYTES = 2**30


def wanted_by(model: Any) -> dict[str, Any]:
    """Each argument's default, or `inspect.Parameter.empty`."""
    parameters = inspect.signature(under_handlers(model)).parameters.values()
    return {each.name: each.default for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}


def read_named_arrays(path: str, wanted: Collection[str]) -> tuple[dict[str, Any], list[str]]:
    """The wanted entries of a file, and the names of all its entries."""
    try:
        entries = _entries(path)
        return {name: _as_array(path, name, entries[name]) for name in wanted if name in entries}, list(entries)
    except BadInput:
        raise
    except (OSError, ValueError, EOFError, RecursionError, zipfile.BadZipFile) as error:
        raise BadInput(f"{path} cannot be read: {error}. It must hold numbers or arrays by name.") from None


def check_filled(
    origin: str, terms: Terms, wanted: dict[str, Any], filled: Collection[str], available: list[str]
) -> list[str]:
    """Refuse a missing argument. Returns a warning for each that stays None, or whose name the data nearly has."""
    warnings = []
    for name, default in wanted.items():
        if name in filled:
            continue
        near = nearest(name, [each for each in available if each not in wanted])
        hint = f"The data has {near or listed(available)}." if available else f"No {terms.data} was given."
        if default is inspect.Parameter.empty:
            raise BadInput(
                f"{origin}: the model needs the argument {name}. {hint} "
                f"Rename the argument, or give it a value with {terms.argument.format(name)}"
            )
        if default is None:
            warnings.append(f"The model's argument {name} is left at None, so nothing is observed by it. {hint}")
        elif near:
            warnings.append(f"The model's argument {name} is left at its default. {hint}")
    return warnings


def _entries(path: str) -> Any:
    if path.lower().endswith(".json"):
        _refuse_size(path, Path(path).stat().st_size)
        return _json_object(Path(path).read_bytes())
    with zipfile.ZipFile(path) as archive:
        _refuse_size(path, sum(member.file_size for member in archive.infolist()))
        if path.lower().endswith(".npz"):
            return np.load(path)
        members = [name for name in archive.namelist() if name.endswith(".json") and "__MACOSX" not in name]
        if len(members) != 1:
            raise ValueError(f"it has {len(members)} .json files inside, where one is needed")
        return _json_object(archive.read(members[0]))


def _json_object(content: bytes) -> dict[str, Any]:
    entries = json.loads(content)
    if not isinstance(entries, dict):
        raise ValueError('its top level is no object such as {"y": [1, 2]}')
    return entries


def _refuse_size(path: str, size: int) -> None:
    if size > _MOST_BYTES:
        raise BadInput(f"{path} holds {size / 2**30:.1f} GB; the limit is 1 GB.")


def _as_array(path: str, name: str, entry: Any) -> Any:
    """A single number stays one of Python's, so that it can be a size. null becomes NaN."""
    array = widened(name, entry)
    if array.dtype == object:
        with contextlib.suppress(TypeError, ValueError):
            array = array.astype(float) if array.ndim else array
    if array.dtype.kind not in "bifU":
        raise BadInput(f"{path}: {name} must hold only numbers or only text, in rows of one length.")
    return array if array.ndim else array.item()


def refuse_masked(name: str, value: Any) -> None:
    """Most of NumPy, and all that is built on it, would read the numbers under the mask as data."""
    if np.ma.is_masked(value):
        raise BadInput(
            f"{name} is a masked array, and {np.ma.count_masked(value):,} of its entries are masked. Leave those out, "
            "or fill them in and give the mask as an array of its own."
        )


def widened(name: str, value: Any) -> np.ndarray:
    """A copy in NumPy, with numbers in 64 bits."""
    refuse_masked(name, value)
    try:
        array = np.array(value)
    except ValueError:  # its rows differ in length
        return np.array(value, object)
    return array.astype({"f": float, "i": np.int64, "u": np.int64}.get(array.dtype.kind, array.dtype), copy=False)


def from_memory(model: Any, data: Any) -> tuple[dict[str, Any], list[str]]:
    """The entries of a mapping or a DataFrame that the model takes, and the names of all that it has."""
    names = getattr(data, "columns", data if isinstance(data, Mapping) else None)
    if names is None:
        raise BadInput(f'data must be a DataFrame or a mapping such as {{"y": y}}, not {type(data).__name__}.')
    available = [name for name in names if isinstance(name, str)]
    parameters = inspect.signature(under_handlers(model)).parameters.values()
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    taken = [name for name in available if takes_any or name in wanted_by(model)]
    if repeated := [name for name in taken if taken.count(name) > 1]:
        raise BadInput(f"data has several columns named {repeated[0]}. Rename or drop all but one.")
    return {name: data[name] for name in taken}, available


def as_given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Copies, in which only the precision may have changed."""

    def copied(name: str, value: Any) -> Any:
        if hasattr(value, "block_until_ready") and value.ndim:  # one of JAX's arrays
            return value.astype(widened(name, value).dtype)
        return value.copy() if isinstance(value, list) or hasattr(value, "iloc") else _as_an_array(name, value)

    return {name: copied(name, value) for name, value in arguments.items()}


def has_two_forms(value: Any) -> bool:
    """Whether `as_given` and `as_arrays` differ: for a list, a Series, a DataFrame, or one of JAX's arrays."""
    return isinstance(value, list) or hasattr(value, "iloc") or hasattr(value, "block_until_ready")


def as_arrays(arguments: dict[str, Any]) -> dict[str, Any]:
    """Whatever can become one of NumPy's arrays does."""
    return {name: _as_an_array(name, value) for name, value in arguments.items()}


def _as_an_array(name: str, value: Any) -> Any:
    """A single number becomes one of Python's, so that it can be a size. What is no array stays as it is."""
    if not (hasattr(value, "__array__") or isinstance(value, list)):
        return value
    array = widened(name, value)
    if isinstance(value, list) and array.dtype == object:
        return value
    return array if array.ndim else array.item()


def describe_stray(stray: "StrayIndex", arguments: Mapping[str, Any]) -> str:
    greatest = stray.indices.max()
    arrays = {
        name: np.asarray(each) for name, each in arguments.items() if hasattr(each, "__array__") and np.size(each)
    }
    holders = [name for name, each in arrays.items() if each.dtype.kind == "i" and each.max() == greatest]
    holder = next((name for name in holders if np.array_equal(arrays[name].ravel(), stray.indices)), None)
    found = f"{holder} holds {greatest:.0f}" if holder else f"the model takes index {greatest:.0f}"
    fix = f"Check the array's size{f', and the values of {listed(holders)}' if holders else ''}."
    if holder and greatest == stray.length and arrays[holder].min() >= 1:
        fix = f"Indices count from 0, so subtract 1 from {holder}."
    return f"{found}, and the array that it indexes ends at index {stray.length - 1}. {fix}"


def about_blanks(arguments: Mapping[str, Any], terms: Terms) -> str:
    """Where the data has NaN, and what to do. Nothing if it has none."""
    arrays = {name: np.asarray(each) for name, each in arguments.items() if getattr(each, "ndim", 0)}
    blanks = {name: np.argwhere(np.isnan(each)) for name, each in arrays.items() if each.dtype.kind == "f"}
    found = [f"{name} in {len(at):,}, first at index {at[0, 0]}" for name, at in blanks.items() if len(at)]
    if not found:
        return ""
    return (
        f"The data is blank or NaN in some entries: {listed(found)}. {terms.drop_blanks}, or impute them, or mask them "
        "and put any number in their place."
    )
