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
from numba.core.errors import NumbaTypeError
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

Kernel = Callable[[Any], None]  # a function of one struct, to be compiled

_POINTER = I64.as_pointer()
_WORD_BYTES = 8


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line and are followed by a spare pack, which a span may run into."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * WIDTH)
    start = -address_of(memory) % (_WORD_BYTES * WIDTH) // _WORD_BYTES
    return memory[start : start + size].reshape(shape)


def address_of(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


class Field:
    """One word of a struct: a number, or the address of an array or of another struct."""

    name: str
    index: int

    def __init__(self, kind: Any, shape: tuple[str, ...] = (), changes: bool = False) -> None:
        self.kind = kind
        self.shape = shape
        self.changes = changes

    def __get__(self, struct: "Struct", owner: type) -> Any:
        if isinstance(self.kind, types.Number):
            return struct.words.view(self.kind.name)[self.index].item()
        return struct.held[self.name]

    def __set__(self, struct: "Struct", value: Any) -> None:
        if isinstance(self.kind, types.Number):
            struct.words.view(self.kind.name)[self.index] = value
            return
        struct.held[self.name] = value
        if not self.shape:
            struct.words[self.index] = value.address
            return
        assert value.dtype == np.float64 and value.flags.c_contiguous
        struct.words[self.index] = address_of(value)
        for extent, length in zip(self.shape, value.shape, strict=True):
            setattr(struct, extent, length)


def integer(changes: bool = False) -> Any:
    """`changes` marks a field that compiled code sets. The compiler may keep any other in a register."""
    return Field(types.int64, changes=changes)


def real(changes: bool = False) -> Any:
    return Field(types.float64, changes=changes)


def array(*shape: str, changes: bool = False) -> Any:
    """An array of float64. `shape` names the integer fields of its extents; those not declared are added."""
    return Field(types.Array(types.float64, len(shape), "C"), shape, changes)


def link(target: "type[Struct] | str") -> Any:
    """The address of another struct. A struct that links to its own kind gives its name."""
    return Field(StructType(target if isinstance(target, str) else target.__name__))


class StructType(types.Type):
    """Numba's type for a pointer to a struct."""


_FIELDS: dict[str, dict[str, Field]] = {}  # by the struct's name


class Struct:
    """A subclass adds its fields after those of its base, so it can be passed wherever the base is expected."""

    numba_type: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        fields = dict(_FIELDS.get(cls.__mro__[1].__name__, {}))
        own = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}
        extents = [extent for field in own.values() for extent in field.shape]
        own |= {extent: integer() for extent in extents if extent not in own and extent not in fields}
        for name, field in own.items():
            field.name = name
            field.index = len(fields)
            fields[name] = field
            setattr(cls, name, field)
        _FIELDS[cls.__name__] = fields
        cls.numba_type = StructType(cls.__name__)

    def __init__(self, **values: Any) -> None:
        self.fields = _FIELDS[type(self).__name__]
        self.words = aligned(len(self.fields)).view(np.int64)
        self.address = address_of(self.words)
        self.held: dict[str, Any] = {}  # keeps alive what the words point to
        for name, value in values.items():
            setattr(self, name, value)

    def current(self, name: str) -> np.ndarray:
        """An array field, wherever compiled code has last pointed it."""
        field = self.fields[name]
        start = ctypes.cast(int(self.words[field.index]), ctypes.POINTER(ctypes.c_double))
        return np.ctypeslib.as_array(start, tuple(getattr(self, extent) for extent in field.shape))

    def word(self, name: str) -> np.ndarray:
        """A field as an array of one word, which can be saved and restored in place."""
        index = self.fields[name].index
        return self.words[index : index + 1]


# The rest teaches Numba to read and write the fields.

register_model(StructType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _POINTER))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        field = _FIELDS[struct.name].get(name)
        return field.kind if field else None


def _cell(builder: Any, pointer: Any, field: Field, kind: Any) -> Any:
    """The address of a field, as a pointer to the LLVM type `kind`."""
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
    word = I64(_WORD_BYTES)
    shape = [_read(context, builder, struct, pointer, extent) for extent in field.shape]
    strides = [*(builder.mul(length, word) for length in shape[1:]), word]
    view = context.make_array(field.kind)(context, builder)
    populate_array(view, data=value, shape=shape, strides=strides, itemsize=word, meminfo=None)
    return view._getvalue()


@lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    struct, given = signature.args
    field = _FIELDS[struct.name][name]
    if field.shape:  # the field would go on pointing at an array that has been freed
        raise NumbaTypeError(f"s.{name} cannot be replaced. To fill it, write s.{name}[:] = …")
    if not field.changes:
        raise NumbaTypeError(f"s.{name} cannot be changed.")
    value = context.cast(builder, values[1], given, field.kind)
    builder.store(value, _cell(builder, values[0], field, value.type))


@intrinsic(prefer_literal=True)
def repoint(typing: Any, struct: Any, name: Any, cells: Any) -> Any:
    """Point the array field `name` at other cells, which must outlive the call. Its shape stays."""
    if not isinstance(name, types.StringLiteral):
        return None
    field = _FIELDS[struct.name][name.literal_value]
    assert field.changes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(cells)(context, builder, values[2]).data
        builder.store(start, _cell(builder, values[0], field, start.type))
        return context.get_dummy_value()

    return types.none(struct, name, cells), lower


@intrinsic
def call(typing: Any, address: Any, struct: Any) -> Any:
    """Run the kernel at `address` on `struct`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kernel = builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [_POINTER]).as_pointer())
        builder.call(kernel, [values[1]])
        return context.get_dummy_value()

    return types.none(types.int64, struct), lower


@intrinsic
def starting_at(typing: Any, whole: Any, first: Any) -> Any:
    """`whole[first:]` without the work of a slice. Its length is not adjusted."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(whole)(context, builder, values[0])
        offset = values[1]
        if whole.ndim == 2:
            offset = builder.mul(offset, builder.extract_value(view.shape, 1))
        view.data = cgutils.gep(builder, view.data, offset)
        return view._getvalue()

    return whole(whole, types.intp), lower
