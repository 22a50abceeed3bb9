"""The means and deviations that draws are held against."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Moments:
    means: np.ndarray
    deviations: np.ndarray
    source: str = "the known law"
    ess: float = math.inf  # of the draws that they come from
    places: np.ndarray | None = None  # among the reported quantities, for a reference. None stands for a law
    is_in_users_units: bool = False  # or else as a run reports them
