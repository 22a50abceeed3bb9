"""The few constants that are settings under `hparams`, and fields of `s` for a user's component.

Each belongs to one built-in component, which declares its range and its default. Every other constant is set under
`algorithm.params` alone, so this list never grows.
"""

from typing import Any

from numba.extending import overload_attribute

from tsghmc_cli.compiled.structs import StructType
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.samplers.integrators import ssav
from tsghmc_cli.samplers.tamings import radius, theopoula
from tsghmc_cli.settings import Hparams
from tsghmc_cli.validation import build, fields_of

_SCHEMAS = (radius.Constants, ssav.Constants, theopoula.Constants)
NAMES = [name for schema in _SCHEMAS for name in fields_of(schema)]


def with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """All of them, from the keys under `hparams` that are not shared by every sampler. Null asks for the default."""
    for name in given:
        if name not in NAMES:
            known = [f"hparams.{each}" for each in (*Hparams.shared_names(), *NAMES)]
            raise BadInput(f"Unknown key hparams.{name}. {suggest(f'hparams.{name}', known)}")
    values: dict[str, Any] = {}
    for schema in _SCHEMAS:
        own = {name: given[name] for name in fields_of(schema) if given.get(name) is not None}
        values |= vars(build(schema, own, "hparams."))
    return values


def _serve_as_field(name: str, place: int) -> None:
    """Make compiled code read s.NAME as s.hparams_constants[place]."""

    def read(s):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba compares it with the lambda)
        return s.hparams_constants[place]

    overload_attribute(StructType, name)(lambda s: read)


for _place, _name in enumerate(NAMES):
    _serve_as_field(_name, _place)
