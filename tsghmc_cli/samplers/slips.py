"""Slips in a user's component that would give wrong numbers, or crash compiled code, with nothing to show why."""

import ast
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.samplers.components import Component, Estimator, Integrator, declarable_names
from tsghmc_cli.settings.validation import Count, Whole, convert
from tsghmc_cli.user_code.files import UserFile

# For each kind: what is only there once it has been asked for, and the name that asks.
_ASKED_FOR_BY: dict[type[Component], dict[str, str]] = {
    Integrator: {
        "s.value": "needs_objective",
        "find_value": "needs_objective",
        "s.uniform": "needs_uniform",
        "s.extra_noise": "extra_noise",
        "s.memory": "memory",
        "s.statistics": "step_statistics",
    },
    Estimator: {"find_gradient_at_anchor": "needs_anchor"},
}
_OF_THE_ANCHOR = {"s.anchor": "needs_anchor", "s.anchor_gradient": "needs_anchor"}
_EXAMPLES = {"memory": "1", "step_statistics": '("acceptance",)'}


def names_used(kind: type[Component], file: UserFile) -> set[str]:
    """The global names that the file reads, and as s.NAME the fields of its kernels' argument."""
    kernels = [file.namespace[name] for name in kind.KERNELS if hasattr(file.namespace.get(name), "__code__")]
    arguments = {"s", *(name for kernel in kernels for name in kernel.__code__.co_varnames[:1])}
    used = set()
    for node in ast.walk(ast.parse(file.source)):
        match node:
            case ast.Attribute(value=ast.Name(id=owner), attr=field) if owner in arguments:
                used.add(f"s.{field}")
            case ast.Name(id=name, ctx=ast.Load()) if not file.defines(name):
                used.add(name)
    return used


def check_kernels(kind: type[Component], path: str, defined: list[str]) -> None:
    if kind is Integrator and "whole_step" in defined:
        for other in ("step", "lead"):
            if other in defined:
                raise BadInput(f"{path} defines whole_step(s), so {other}(s) would not be called. Rename or remove it.")
    elif kind.KERNELS[0] not in defined:
        raise BadInput(f"{path} must define {kind.KERNELS[0]}(s) to serve as {kind.KEY}.")


def check_counts(path: str, declarations: dict[str, Any]) -> None:
    for name, value in declarations.items():
        if name == "memory":
            convert(Whole, value, f"{path}: {name}")
        elif name.startswith("gradients_"):
            convert(Count, value, f"{path}: {name}")


def check_needs_are_declared(kind: type[Component], file: UserFile, used: set[str]) -> None:
    for name, declaration in (_ASKED_FOR_BY.get(kind, {}) | _OF_THE_ANCHOR).items():
        is_implied = declaration == "needs_anchor" and file.namespace.get("moves_anchor")
        if name in used and not (file.namespace.get(declaration) or is_implied):
            raise BadInput(
                f"{file.path} uses {name}, so it must set {declaration} = {_EXAMPLES.get(declaration, True)}."
            )


def refuse_integrators_names(component: Component) -> None:
    """In a file that does not serve as the integrator too, they would be ignored."""
    for name in ("start", "lead", "whole_step", *declarable_names(Integrator)):
        if name in component.namespace:
            raise BadInput(
                f"{component.file} defines {name}, which only an integrator can. A taming or an estimator is a "
                "function of θ and the batch; move whatever else it needs into the integrator's step(s)."
            )
