"""Puts a table's rows in an order of their own, and merges copies. So a weight of 2 is like a row given twice."""

import numpy as np
import pandas as pd

_MOST_COPIES = 10  # of one row, or a hundredth of the table. More are a part of its design
_MOST_DIFFERING = 0.1  # of the rows with repeated inputs, in their target, if the rest are to count as copies


def distinct_rows(inputs: np.ndarray, target: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows to use, and a weight for each row of the table. Those of the rows to use have a mean of 1.

    A copy tells nothing new, and among the fitted rows it would give a held-out one away. But where equal inputs often
    come with different targets, equal rows are separate observations.
    """
    of_inputs = pd.util.hash_pandas_object(pd.DataFrame(inputs, copy=False), index=False).to_numpy()
    of_rows = pd.util.hash_array(of_inputs ^ pd.util.hash_array(target))
    _, firsts, groups, counts = np.unique(of_rows, return_index=True, return_inverse=True, return_counts=True)
    _, places, alike = np.unique(of_inputs, return_inverse=True, return_counts=True)
    has_one_target = counts[groups] == alike[places]
    is_merged = has_one_target & (counts[groups] <= max(_MOST_COPIES, len(target) / 100))
    if np.sum(~has_one_target) > _MOST_DIFFERING * np.sum(alike[places] > 1):
        is_merged[:] = False
    weights = np.where(is_merged, np.bincount(groups, weights)[groups], weights)
    order = np.lexsort((weights, of_rows))
    rows = order[~is_merged[order] | (firsts[groups[order]] == order)]
    return rows, weights / weights[rows].mean()
