"""The modes that a posterior's draws show: modes.csv, and what is said of them."""

import numpy as np

from tsghmc_cli.inference.draws import SamplingPhase
from tsghmc_cli.inference.modes import ModeSearch
from tsghmc_cli.messages import listed, percent
from tsghmc_cli.results.answer import Answer


def add_to(answer: Answer, draws: SamplingPhase, search: ModeSearch) -> None:
    """Chains that need no jumps have one mode, even if its density has several peaks."""
    values = draws.values.reshape(-1, draws.values.shape[2])
    labels = draws.statistics["mode"].ravel().astype(int) if "mode" in draws.statistics else np.zeros(len(values), int)
    counts = np.bincount(labels)
    heaviest_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    means = np.array([values.mean(axis=0, where=(labels == label)[:, None]) for label in heaviest_first])
    masses = counts[heaviest_first] / len(labels)
    names = [f"{name}_" if name.rstrip("_") == "mass" else name for name in draws.model.reported_names]
    answer.tables["modes"] = {"mass": masses} | dict(zip(names, means.T, strict=True))
    if len(masses) == 1:
        return
    answer.findings.append(
        f"The posterior has {len(masses)} modes, which hold {listed(map(percent, masses), 4)} of its mass. "
        "A mean or an interval spans them all, and may lie between them."
    )
    if not search.is_complete:
        answer.warnings.append(
            f"The modes are copies of each other, as when a mixture's labels can switch, and only {len(search.modes)} "
            "of them were sampled. Read only quantities that are the same in every copy, or order the components."
        )
