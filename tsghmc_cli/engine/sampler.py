"""An estimator, a taming and an integrator, with the hyperparameters that they share."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import ModelError
from tsghmc_cli.samplers import hparams_constants
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.samplers.components import Component, Estimator, Integrator, Taming, built_in
from tsghmc_cli.settings import Hparams


@dataclass(frozen=True)
class Sampler:
    integrator: Integrator
    taming: Taming
    estimator: Estimator
    hparams: Hparams

    @classmethod
    def named(
        cls,
        integrator: str,
        taming: str,
        gradient: str,
        hparams: Hparams,
        params: dict[str, Any] | None = None,
        load: Callable[..., Any] = built_in,
    ) -> "Sampler":
        """`load` makes a component from its name."""
        params = params or {}
        also_set_by_params = {name: params[name] for name in hparams_constants.NAMES if name in params}
        constants = hparams_constants.with_defaults(hparams.constants | also_set_by_params)
        return cls(
            load(Integrator, integrator, params, constants),
            load(Taming, taming, params, constants),
            load(Estimator, gradient, params, constants),
            dataclasses.replace(hparams, constants=constants),
        )

    @property
    def components(self) -> tuple[Component, ...]:
        return self.integrator, self.taming, self.estimator

    @property
    def files(self) -> list[str]:
        """The user's files among its components."""
        return list(dict.fromkeys(component.file for component in self.components if component.file))

    @property
    def hashes(self) -> dict[str, str]:
        return {path: digest for component in self.components for path, digest in component.hashes.items()}

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for component in self.components for warning in component.warnings))

    @property
    def default_params(self) -> dict[str, Any]:
        """The built-in components' constants, but for those that stand under `hparams`."""
        constants = [vars(component.constants) for component in self.components if component.constants]
        return {name: each[name] for each in constants for name in each if name not in hparams_constants.NAMES}

    @property
    def params_read(self) -> set[str]:
        """The names under algorithm.params that some component uses."""
        return {name for component in self.components for name in component.params_read}

    @property
    def adds_noise(self) -> bool:
        return self.integrator.diffusion and bool(np.isfinite(self.hparams.beta))

    def rows_a_step(self, target: Target) -> int:
        """The data-row gradients that one step of one chain costs."""
        gradients = self.integrator.gradients_a_step * self.estimator.gradients_an_estimate
        every = self.anchor_every(target)
        of_anchor = -(-target.work.exact_rows // every) if every else 0
        return gradients * target.batch_for(self.estimator.exact).rows + of_anchor

    def anchor_every(self, target: Target) -> int:
        """The steps between two moves of the anchor, or 0 if it does not move."""
        if not self.estimator.moves_anchor:
            return 0
        return self.estimator.anchor_every or max(1, target.work.exact_rows // target.batch.rows)

    def bind(self, s: Chains) -> None:
        """Give a block what the components read. The target's kernels must be on it already."""
        hparams = self.hparams
        s.step_size = hparams.step_size
        s.semi_implicit = hparams.update == "semi_implicit"
        s.gamma = hparams.gamma
        s.beta = hparams.beta
        s.r = hparams.r
        s.m = hparams.m
        s.taming_level = hparams.level
        s.hparams_constants = np.array([hparams.constants[name] or 0.0 for name in hparams_constants.NAMES])
        s.integrator_constants = self.integrator.constant_values()
        s.taming_constants = self.taming.constant_values()
        s.estimator_constants = self.estimator.constant_values()

        s.memory = aligned(self.integrator.memory * s.dim, s.lanes)
        s.statistics = aligned(len(self.integrator.step_statistics), s.lanes)
        s.uniform = aligned(s.lanes)
        s.estimate_kernel = self.estimator.address("estimate") or s.gradient_kernel
        s.tame_kernel = self.taming.address("tame")
        s.needs_objective = self.integrator.needs_objective

    def tamed(self, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The drift G for gradients at points, each a row."""
        s = Chains.holding(points)
        s.by_chain("gradient")[:] = gradients
        s.noise = s.extra_noise = aligned(s.dim, s.lanes)  # a user's taming may read them
        self.bind(s)
        compiled(self.taming.kernels["tame"])(s)
        return s.by_chain("drift").copy()

    def raise_if_failed(self, s: Chains) -> None:
        if s.failed:
            raise ModelError(
                f"{' or '.join(self.files)} raised an error at iteration {s.iteration:,}. "
                "Look for an index out of range, arrays of unequal shapes, or a function that never stops calling "
                "itself. "
                f"The shapes are {s.theta.shape} for s.theta, {s.memory.shape} for s.memory, {s.statistics.shape} for "
                f"s.statistics, and {s.value.shape} for s.value and s.uniform."
            )

    def missing_hparams(self) -> list[str]:
        values = self.hparams.plain()
        needed = [name for component in self.components for name in component.needs]
        return [f"hparams.{name}" for name in dict.fromkeys(needed) if values.get(name) is None]
