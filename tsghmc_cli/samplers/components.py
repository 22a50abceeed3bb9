"""The three kinds of component, and what the file of each may declare. docs/extending.md explains the names."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, TypeVar

import numpy as np

from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.structs import Kernel
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.validation import build, fields_of

PARAMS_KEY = "algorithm.params"


@dataclass(frozen=True, eq=False, kw_only=True)
class Component:
    """One file, built in or a user's. Each field that a subclass adds is a name that the file may set."""

    KEY: ClassVar[str]  # the setting that chooses it
    FOLDER: ClassVar[str]  # where the built-in ones are
    KERNELS: ClassVar[tuple[str, ...]]  # the functions of a block of chains that the file may define

    kernels: Mapping[str, Kernel]
    namespace: Mapping[str, Any]
    needs: tuple[str, ...] = ()  # hyperparameters without which it is refused
    warnings: list[str] = field(default_factory=list)
    constants: Any = None  # a built-in file's `Constants`, with this job's values
    file: str | None = None  # a user's
    hashes: Mapping[str, str] = field(default_factory=dict)  # of that file, and of the user's modules that it imports
    probe: list[float] | None = None  # of that file: see models/files/probes.py
    params_read: frozenset[str] = field(default_factory=frozenset)  # the names under algorithm.params that it uses

    def address(self, kernel: str) -> int:
        """Of the compiled kernel, or 0 if the file does not define it."""
        return compiled(self.kernels[kernel]).address if kernel in self.kernels else 0

    def constant_values(self) -> np.ndarray:
        return np.array(list(vars(self.constants).values()) if self.constants else [], float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(Component):
    """Writes `s.gradient`. Without `estimate(s)`, that is the target's own gradient."""

    KEY = "gradient"
    FOLDER = "estimators"
    KERNELS = ("estimate",)

    exact: bool = False  # the target's gradient is taken over all its rows
    gradients_an_estimate: int = 1
    needs_anchor: bool = False  # at the minimiser
    moves_anchor: bool = False  # to the chain's own θ
    anchor_every: int = 0  # steps. 0 is once for each pass over the table

    @property
    def has_anchor(self) -> bool:
        return self.needs_anchor or self.moves_anchor


@dataclass(frozen=True, eq=False, kw_only=True)
class Taming(Component):
    """Turns `s.gradient` into `s.drift`."""

    KEY = "algorithm.taming"
    FOLDER = "tamings"
    KERNELS = ("tame",)


@dataclass(frozen=True, eq=False, kw_only=True)
class Integrator(Component):
    """Moves θ. It defines either `step`, which follows one gradient, or `whole_step`, which asks for its own."""

    KEY = "algorithm.integrator"
    FOLDER = "integrators"
    KERNELS = ("step", "whole_step", "start", "lead")

    velocity: bool = False
    memory: int = 0
    diffusion: bool = True
    extra_noise: int = 0  # normals for each coordinate
    needs_uniform: bool = False
    needs_objective: bool = False
    gradients_a_step: int = 1
    step_statistics: tuple[str, ...] = ()
    has_ladder: bool = True
    area: tuple[float, ...] = ()  # the weight of each extra normal in the path's area: see engine/ladder.py
    staggered: bool = False  # the velocity that it keeps still lacks half a kick

    @property
    def rejects(self) -> bool:
        """Whether it has Metropolis's test. A file that needs the test's inputs for another use sets has_ladder."""
        return self.needs_uniform and self.needs_objective and not self.namespace.get("has_ladder")

    @property
    def why_no_ladder(self) -> str | None:
        if self.rejects:
            return "a rejection breaks the coupling with a finer run"
        return None if self.has_ladder else "its steps approach no fixed equation as λ falls"

    def refusal(self, starts: np.ndarray, values: np.ndarray) -> str | None:
        """Why it cannot start from these points, by the `refusal` of a built-in file that needs the objective."""
        judge = None if self.file else self.namespace.get("refusal")
        return judge(self.constants, starts, values) if judge else None

    def review(self, ends: np.ndarray, values: np.ndarray, memory: np.ndarray) -> str | None:
        """A warning about the state in which the chains ended, by the `review` of such a file."""
        judge = None if self.file else self.namespace.get("review")
        return judge(self.constants, ends, values, memory) if judge else None


def declarable_names(kind: type[Component]) -> list[str]:
    """The names, other than kernels, that only a file of this kind may set."""
    common = {each.name for each in dataclasses.fields(Component)}
    return [each.name for each in dataclasses.fields(kind) if each.name not in common]


C = TypeVar("C", bound=Component)


def built_in_names(kind: type[Component]) -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / kind.FOLDER)])]


def built_in(kind: type[C], name: str, params: dict[str, Any], of_hparams: dict[str, Any]) -> C:
    """`params` holds the settings under algorithm.params, and `of_hparams` those of hparams_constants.py."""
    if name not in built_in_names(kind):
        raise BadInput(f"Unknown {kind.KEY} {name}. {suggest(name, built_in_names(kind))} A .py file also works.")
    return of_module(kind, importlib.import_module(f"{__package__}.{kind.FOLDER}.{name}"), of_hparams | params)


def of_module(kind: type[C], module: ModuleType, values: dict[str, Any]) -> C:
    """`values` holds those of its `Constants`, and maybe others."""
    namespace = vars(module)
    schema = namespace.get("Constants")
    own_names = list(fields_of(schema)) if schema else []
    own_values = {key: value for key, value in values.items() if key in own_names}
    constants = build(schema, own_values, f"{PARAMS_KEY}.") if schema else None
    # A declaration may be a function of the constants.
    resolved = {key: namespace[key](constants) for key in declarable_names(kind) if callable(namespace.get(key))}
    return kind(
        kernels={kernel: namespace[kernel] for kernel in kind.KERNELS if kernel in namespace},
        namespace=namespace,
        constants=constants,
        params_read=frozenset(own_names),
        **declarations_in(kind, namespace | resolved),
    )


def declarations_in(kind: type[Component], namespace: Mapping[str, Any]) -> dict[str, Any]:
    declared = {}
    for name in ("needs", *declarable_names(kind)):
        if name in namespace:
            usual = getattr(kind, name)
            value = namespace[name]
            is_lone_item = isinstance(usual, tuple) and isinstance(value, str | int | float)
            declared[name] = (value,) if is_lone_item else type(usual)(value)
    return declared
