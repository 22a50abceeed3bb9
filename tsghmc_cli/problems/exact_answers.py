"""For a problem with an exact answer: tSGHMC's own beside it, and how far each lies above a lower bound."""

from tsghmc_cli.messages import percent
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import KnownMinimum

VOUCHED_GAP = 1e-3


def add_gaps(answer: Answer, *, exact: float, bound: float, by_tsghmc: float | None, scale: float, method: str) -> None:
    """A gap is (objective − bound)/max(|bound|, scale). `method` says where the exact answer comes from.

    `by_tsghmc` is None where tSGHMC cannot take the problem.
    """
    size = max(abs(bound), scale)
    gap = max(0.0, (exact - bound) / size)
    answer.solution |= {"objective": exact, "gap": gap, "lower_bound": bound, "scale": scale, "method": method}
    answer.optimum = KnownMinimum(exact, exact=True, method=method)
    answer.method.append(f"The answer comes from {method}.")
    if not gap <= VOUCHED_GAP:
        answer.failures.append(f"This answer failed its checks: it may be {gap:.2%} above the optimum.")
    if by_tsghmc is None:
        return
    own_gap = max(0.0, (by_tsghmc - bound) / size)
    answer.solution["tsghmc"] = {"objective": by_tsghmc, "gap": own_gap} | answer.solution.get("tsghmc", {})
    answer.method.append(f"tSGHMC's own objective is {percent(own_gap, 2)} above it.")
    if not own_gap <= VOUCHED_GAP:
        answer.warnings.append(
            f"tSGHMC itself stopped {own_gap:.2%} above the optimum, on a small budget. "
            "The answer that is shown is the exact one."
        )
