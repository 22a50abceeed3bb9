"""u = t + E(⟨softmax(ω), X⟩ − t)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2), with θ = (t, ω): the weights of least CVaR."""

from typing import Any

import numpy as np

from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.losses import read_losses, var_and_cvar, with_values_settled
from tsghmc_cli.problems.risk_allocation import kernels
from tsghmc_cli.problems.risk_allocation.limits import AllocationSettings, Limits

MOST_ASSETS = 1000


def softmax(logits: np.ndarray) -> np.ndarray:
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def theta_for(threshold: float, weights: np.ndarray) -> np.ndarray:
    """The θ with these positive weights whose logits add up to 0."""
    logits = np.log(weights)
    return np.append(threshold, logits - logits.mean())


class RiskAllocation(Problem):
    Settings = AllocationSettings

    def __init__(self, settings: AllocationSettings) -> None:
        super().__init__(with_values_settled(settings))
        self.losses, self.data = read_losses(
            settings, self.sources, ["Building", "Contents", "Profits"], may_pool=False
        )
        self.assets = self.data.names
        if len(self.assets) < 2:
            raise BadInput(
                f"risk_allocation needs two assets or more, and {self.data.file} gives one asset: {self.assets[0]}. "
                "Use problem=cvar for one."
            )
        refuse_size("the number of problem.columns", len(self.assets), MOST_ASSETS, "assets")
        self.limits = Limits.of(settings, self.assets, returns=-self.losses.mean(axis=0))
        if settings.has_limits:
            self.only_for_solve = (
                "The softmax that `run` moves cannot keep to limits on the weights. Use `tsghmc solve`."
            )
        self.names = ["threshold", *(f"logit {name}" for name in self.assets)]
        self.target = self.make_target(self.losses, 1 - settings.level, settings.batch_size)

    def make_target(self, losses: np.ndarray, tail_share: float, batch_size: int) -> Target:
        """On any rows of these assets' losses, of which the worst `tail_share` make the tail."""
        dim = len(self.assets) + 1
        inputs = Inputs(
            constants=np.array([tail_share, self.settings.eta, self.settings.power]),
            table=losses,
            scratch_packs=kernels.SCRATCH_PACKS_AN_ASSET * len(self.assets),
        )
        return Target(
            dim=dim,
            gradient=kernels.gradient,
            objective=kernels.objective,
            inputs=inputs,
            batch=Batch.of_table(batch_size),
            work=Work.usual(dim, len(losses)),
        )

    def without_penalties(self) -> dict[str, Any]:
        return {"eta": 0}

    def minimum(self) -> Optimum:
        # These load SciPy, which is slow, and which a cached minimum does not need.
        from tsghmc_cli.problems.risk_allocation.exact import least_cvar
        from tsghmc_cli.problems.risk_allocation.penalised import penalised_minimiser

        settings = self.settings
        weights = least_cvar(self.losses, settings.level).weights
        var, cvar = var_and_cvar(self.losses @ weights, settings.level)
        if settings.eta == 0:
            return Optimum(cvar, theta_for(var, np.maximum(weights, 1e-18)), exact=True, method="a linear programme")
        starts = [theta_for(var, weights + 0.01 / len(weights)), np.zeros(self.target.dim)]
        found = np.array([penalised_minimiser(self.losses, settings, start) for start in starts])
        values = self.target.values(found)
        method = "Newton's method on ever finer smoothings"
        return Optimum(float(values.min()), found[values.argmin()], exact=True, method=method)


PROBLEM = RiskAllocation
