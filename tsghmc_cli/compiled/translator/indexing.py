"""JAX's gathers and scatters. Each works out flat places in its array, and then reads or writes there."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.compiled.translator.arrays import LONG, Unknown, Value, apply, moved, reduce, scatter_sums, where
from tsghmc_cli.compiled.translator.graph import Untranslatable

_MOST_COMPARED = 300  # entries of an unknown array that an unknown index may choose from
_MOST_COMPARED_IN_A_LOOP = 64


class DimensionNumbers(NamedTuple):
    """The five fields of JAX's dimension numbers, which stand in this order for a gather and for a scatter."""

    window_axes: Sequence[int]  # of the result, or of the updates
    collapsed_axes: Sequence[int]  # of the array
    indexed_axes: Sequence[int]
    batch_axes: Sequence[int] = ()
    batch_axes_of_indices: Sequence[int] = ()


class Places(NamedTuple):
    """A place is a window's start plus an offset. Each start is clamped, and `inside` says if it was not."""

    starts: Value
    offsets: np.ndarray
    inside: Value


def _places(shape: Sequence[int], indices: Value, layout: DimensionNumbers, window: Sequence[int]) -> Places:
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    windows = indices.shape[:-1]
    starts: Value = np.zeros(windows)
    inside: Value = np.ones(windows)
    for k, axis in enumerate(layout.indexed_axes):
        index = indices[..., k]
        last = shape[axis] - window[axis]
        clamped = where(index > 0.0, where(index < last, index, last), 0.0)  # NaN gives 0, so no read goes astray
        starts = starts + clamped * strides[axis]
        inside = apply("and", inside, apply("eq", clamped, index))
    for axis, of_indices in zip(layout.batch_axes, layout.batch_axes_of_indices, strict=True):
        starts = starts + np.indices(windows)[of_indices] * strides[axis]

    rank = len(windows) + len(layout.window_axes)
    offsets = np.zeros((1,) * rank)
    spanned = [axis for axis in range(len(shape)) if axis not in (*layout.collapsed_axes, *layout.batch_axes)]
    for axis, shown_at in zip(spanned, layout.window_axes, strict=True):
        along = [window[axis] if each == shown_at else 1 for each in range(rank)]
        offsets = offsets + strides[axis] * np.arange(window[axis]).reshape(along)

    def widened(array: np.ndarray) -> np.ndarray:
        return np.expand_dims(array, tuple(layout.window_axes))

    return Places(moved(widened, starts), offsets, moved(widened, inside))


def gather(array: Value, indices: Value, *, dimension_numbers: Any, slice_sizes: Any, **rest: Any) -> Value:
    places = _places(array.shape, indices, DimensionNumbers(*dimension_numbers), slice_sizes)
    found = _read(array, places)
    return where(places.inside, found, float(rest["fill_value"])) if rest["mode"].name == "FILL_OR_DROP" else found


def dynamic_slice(array: Value, *starts: Value, slice_sizes: Any) -> Value:
    return _read(array, _one_window(array.shape, starts, slice_sizes)) if starts else array


def dynamic_update_slice(array: Value, update: Value, *starts: Value) -> Value:
    return _write(array, _one_window(array.shape, starts, update.shape), update, adds=False) if starts else update


def scatter(array: Value, indices: Value, updates: Value, *, adds: bool, dimension_numbers: Any, **rest: Any) -> Value:
    layout = DimensionNumbers(*dimension_numbers)
    spanned = iter(updates.shape[axis] for axis in layout.window_axes)
    collapsed = (*layout.collapsed_axes, *layout.batch_axes)
    window = [1 if axis in collapsed else next(spanned) for axis in range(array.ndim)]
    places = _places(array.shape, indices, layout, window)
    if rest["mode"].name == "CLIP":
        places = places._replace(inside=np.ones(()))
    return _write(array, places, updates, adds)


def _one_window(shape: Sequence[int], starts: Sequence[Value], window: Sequence[int]) -> Places:
    axes = range(len(shape))
    indices = moved(lambda *each: np.stack(each), *starts)
    return _places(shape, indices, DimensionNumbers(axes, (), axes), window)._replace(inside=np.ones(()))


def _flat(value: Value, shape: Sequence[int]) -> Value:
    return moved(lambda array: np.broadcast_to(array, shape).ravel(), value)


def _read(array: Value, places: Places) -> Value:
    if not isinstance(places.starts, Unknown):
        return moved(lambda whole: whole.ravel()[(places.starts + places.offsets).astype(int)], array)
    if not isinstance(array, Unknown):
        table = places.starts.graph.table(array)
        return apply("look_up", places.starts, places.offsets, detail=table)
    wanted = places.starts + places.offsets
    choices = _few_entries(array, wanted)
    found = 0.0
    for place in range(choices.shape[0]):
        found = where(apply("eq", wanted, place), choices[place], found)
    return found


def _few_entries(array: Value, indices: Unknown) -> Value:
    if math.prod(array.shape) > (_MOST_COMPARED_IN_A_LOOP if indices.graph.outer else _MOST_COMPARED):
        raise Untranslatable("it indexes many parameters by the rows of a batch")
    return _flat(array, array.shape)


def _write(array: Value, places: Places, updates: Value, adds: bool) -> Value:
    size = math.prod(array.shape)
    # A dropped update goes to a spare place past the end.
    targets = _flat(where(places.inside, places.starts + places.offsets, size), updates.shape)
    terms = _flat(updates, updates.shape)
    if isinstance(targets, Unknown):
        written = _write_by_comparing(_few_entries(array, targets), targets, terms, adds)
    elif adds:
        written = _flat(array, array.shape) + _totals(terms, targets.astype(int), size + 1)[:size]
    else:
        written = _replaced(_flat(array, array.shape), targets.astype(int), terms)
    return moved(lambda flat: flat.reshape(array.shape), written)


def _replaced(flat: Value, targets: np.ndarray, terms: Value) -> Value:
    size = flat.shape[0]
    sources = np.arange(size + 1)
    sources[targets] = size + np.arange(len(targets))
    return moved(lambda old, new: np.concatenate([old, new])[sources[:size]], flat, terms)


def _totals(terms: Value, targets: np.ndarray, size: int) -> Value:
    if not isinstance(terms, Unknown):
        return np.bincount(targets, terms, size)
    if len(np.unique(targets)) == len(targets):
        return _replaced(np.zeros(size), targets, terms)
    if len(targets) >= LONG:
        return scatter_sums(terms, targets, size)
    totals = [reduce("add", terms[targets == place], 0) for place in range(size)]
    return moved(lambda *each: np.stack(each), *totals)


def _write_by_comparing(flat: Value, targets: Unknown, terms: Value, adds: bool) -> Value:
    cells = [flat[place] for place in range(flat.shape[0])]
    for place, cell in enumerate(cells):
        is_here = apply("eq", targets, place)
        if adds:
            cells[place] = cell + reduce("add", where(is_here, terms, 0.0), 0)
            continue
        for k in range(targets.shape[0]):
            cells[place] = where(is_here[k], terms[k], cells[place])
    return moved(lambda *each: np.stack(each), *cells)
