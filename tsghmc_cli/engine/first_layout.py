"""Reads checkpoints of layout 1, which numbered its arrays where later ones name them."""

from tsghmc_cli.engine.checkpoint import Arrays
from tsghmc_cli.samplers.sampler import Sampler

_STREAM = ("state", "buffer")
_OUTPUTS = ("theta", "velocity", "end.memory", "diverged_at", "reference", "rungs")


def check_sufficient(sampler: Sampler) -> None:
    """Layout 1 lacks the last gradient and value, which a user's `lead` may read."""
    if sampler.integrator.file and "lead" in sampler.integrator.kernels:
        raise ValueError("an earlier version wrote it, without the gradient that lead(s) may read")


def named_outputs(numbered: Arrays, live: Arrays) -> Arrays:
    return _named(numbered, [name for name in _OUTPUTS if name in live], live)


def named_state(numbered: Arrays, live: Arrays) -> Arrays:
    is_ladder = "path" in live
    if not is_ladder:
        return _named(numbered, [*_stepper("", live), "recorded", "last_finite"], live)
    order = ["taken", "path", *(f"increments.{name}" for name in _STREAM)]
    for rung in (name.removesuffix("last_path") for name in live if name.endswith("last_path")):
        order += [f"{rung}last_path", *_stepper(rung, live), *(f"{rung}bridge.{name}" for name in _STREAM)]
    return _named(numbered, order + _stepper("reference.", live), live)


def _stepper(prefix: str, live: Arrays) -> list[str]:
    order = ["iteration", "memory", "theta", "velocity", "drift", "scratch"]
    order += [f"{stream}.{name}" for stream in ("noise", "extra_noise", "normals", "uniforms") for name in _STREAM]
    if f"{prefix}anchor.theta" in live:
        order += ["anchor.theta", "anchor.velocity", "anchor.drift", "anchor.scratch"]
    return [prefix + name for name in order]


def _named(numbered: Arrays, order: list[str], live: Arrays) -> Arrays:
    """What layout 1 did not hold keeps the value that it starts with."""
    stored = dict(zip(order, (numbered[str(place)] for place in range(len(numbered))), strict=True))
    return {name: stored.get(name, array) for name, array in live.items()}
