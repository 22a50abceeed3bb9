"""Where chains stand between two phases of a run, such as a warm-up and the draws."""

from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.samplers.chains import Chains

CARRIED = ("velocity", "gradient", "drift", "value", "memory")  # the fields of `Chains` that outlast a step


@dataclass(frozen=True, eq=False)
class State:
    """Each array has a row for each chain. `State(points)` is a fresh start."""

    theta: np.ndarray
    iteration: int = 0  # steps taken in earlier phases. At 0, the integrator's `start` is called
    carried: dict[str, np.ndarray] = field(default_factory=dict)  # by name. One that is absent starts at 0

    def fill(self, s: Chains, chains: slice) -> None:
        """Give a block that holds these chains' θ the rest of their state."""
        s.iteration = self.iteration
        for name, values in self.carried.items():
            s.by_chain(name)[:] = values[chains]
