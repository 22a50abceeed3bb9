"""Adam (Kingma and Ba, 2015) at rate λ, with decay rates 0.9 and 0.999 and ε = 1e-8. It adds no noise."""

from tsghmc_cli.compiled.packs import packs, sqrt
from tsghmc_cli.compiled.structs import starting_at
from tsghmc_cli.samplers.chains import Chains

diffusion = False
memory = 2


def step(s: Chains) -> None:
    mean = s.memory
    square = starting_at(s.memory, s.dim)
    # Both averages start at 0, so early on their weights add up to less than 1.
    mean_weight = 1 - 0.9 ** (s.iteration + 1.0)
    square_weight = 1 - 0.999 ** (s.iteration + 1.0)
    for c in packs(s.lanes):
        for i in range(s.dim):
            g = s.drift[i, c]
            mean[i, c] = 0.9 * mean[i, c] + 0.1 * g
            square[i, c] = 0.999 * square[i, c] + 0.001 * g * g
            s.theta[i, c] -= s.step_size / mean_weight * mean[i, c] / (sqrt(square[i, c] / square_weight) + 1e-8)
