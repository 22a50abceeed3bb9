"""Records that Python fills and compiled code reads through one pointer.

A call between kernels then passes a single word, where Numba would pass seven for each array.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

from tsghmc_cli.compiled.packs import I64, WIDTH

_POINTER = I64.as_pointer()


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line and are followed by a spare pack, which a span may run into."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * WIDTH)
    start = -address_of(memory) % (8 * WIDTH) // 8
    return memory[start : start + size].reshape(shape)


def address_of(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


class Field:
    """One word of a struct. An array's `shape` names the integer fields that hold its extents."""

    def __init__(self, kind: Any, shape: tuple[str, ...] = (), changes: bool = False) -> None:
        self.kind, self.shape, self.changes = kind, shape, changes

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.index = [key for key, value in vars(owner).items() if isinstance(value, Field)].index(name)

    def __get__(self, struct: "Struct", owner: type) -> Any:
        if isinstance(self.kind, types.Number):
            return struct.words.view(self.kind.name)[self.index].item()
        return struct.held[self.name]

    def __set__(self, struct: "Struct", value: Any) -> None:
        if isinstance(self.kind, types.Number):
            struct.words.view(self.kind.name)[self.index] = value
            return
        struct.held[self.name] = value
        struct.words[self.index] = address_of(value) if self.shape else value.address
        if self.shape:
            assert value.dtype == np.float64 and value.flags.c_contiguous
            for extent, length in zip(self.shape, value.shape, strict=True):
                setattr(struct, extent, length)


def integer(changes: bool = False) -> Any:
    """`changes` marks a field that compiled code sets. The compiler may keep any other in a register."""
    return Field(types.int64, changes=changes)


def real(changes: bool = False) -> Any:
    return Field(types.float64, changes=changes)


def array(*shape: str, changes: bool = False) -> Any:
    return Field(types.Array(types.float64, len(shape), "C"), shape, changes)


def link(target: "type[Struct] | str") -> Any:
    return Field(StructType(target if isinstance(target, str) else target.__name__))


class StructType(types.Type):
    pass


_FIELDS: dict[str, dict[str, Field]] = {}


class Struct:
    numba_type: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        cls.numba_type = StructType(cls.__name__)
        _FIELDS[cls.__name__] = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}

    def __init__(self, **values: Any) -> None:
        self.words = aligned(len(_FIELDS[type(self).__name__])).view(np.int64)
        self.address = address_of(self.words)
        self.held: dict[str, Any] = {}  # keeps alive what the words point to
        for name, value in values.items():
            setattr(self, name, value)

    def current(self, name: str) -> np.ndarray:
        """An array field as compiled code has left it."""
        field = _FIELDS[type(self).__name__][name]
        start = ctypes.cast(int(self.words[field.index]), ctypes.POINTER(ctypes.c_double))
        return np.ctypeslib.as_array(start, tuple(getattr(self, extent) for extent in field.shape))

    def word(self, name: str) -> np.ndarray:
        """A field as an array of one word, which can be saved and restored in place."""
        index = _FIELDS[type(self).__name__][name].index
        return self.words[index : index + 1]


register_model(StructType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _POINTER))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        field = _FIELDS[struct.name].get(name)
        return field and field.kind


def _cell(builder: Any, pointer: Any, field: Field, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [I64(field.index)]), kind.as_pointer())


@lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    field = _FIELDS[struct.name][name]
    kind = ir.DoubleType().as_pointer() if field.shape else context.get_value_type(field.kind)
    value = builder.load(_cell(builder, pointer, field, kind))
    if not field.changes:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not field.shape:
        return value
    shape = [_read(context, builder, struct, pointer, extent) for extent in field.shape]
    strides = [*(builder.mul(length, I64(8)) for length in shape[1:]), I64(8)]
    view = context.make_array(field.kind)(context, builder)
    populate_array(view, data=value, shape=shape, strides=strides, itemsize=I64(8), meminfo=None)
    return view._getvalue()


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    field = _FIELDS[signature.args[0].name][name]
    if not field.changes:
        raise TypeError(f"{name} cannot be replaced. To fill an array, write to {name}[:]")
    value = context.cast(builder, values[1], signature.args[1], field.kind)
    if field.shape:
        value = context.make_array(field.kind)(context, builder, value).data
    builder.store(value, _cell(builder, values[0], field, value.type))


@intrinsic
def call(typing: Any, address: Any, struct: Any) -> Any:
    """Run the kernel at `address` on `struct`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kernel = builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [_POINTER]).as_pointer())
        builder.call(kernel, [values[1]])
        return context.get_dummy_value()

    return types.none(types.int64, struct), lower


@intrinsic
def part(typing: Any, whole: Any, first: Any) -> Any:
    """`whole[first:]` without the work of a slice. Its length is not adjusted."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(whole)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(view.shape, 1)) if whole.ndim == 2 else values[1]
        view.data = cgutils.gep(builder, view.data, offset)
        return view._getvalue()

    return whole(whole, types.intp), lower


Kernel = Callable[[Any], None]
