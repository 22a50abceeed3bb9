"""The numbers of a result folder, by name."""

import json

import numpy as np
import pandas as pd

NOT_REPEATABLE = ("seconds", "per_second", "versions")
MOST_VALUES = 60  # of one array. The last ones depend on all the steps before


def leaves(tree, name):
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from leaves(value, f"{name}.{key}")
    elif tree is None or np.asarray(tree).dtype.kind in "bif":
        yield name, np.asarray(tree, float)


def named_arrays(path):
    if path.suffix == ".json":
        yield from leaves(json.loads(path.read_text()), "")
    elif path.name == "trajectory.npz":
        with np.load(path) as arrays:
            yield from ((f".{name}", arrays[name].T) for name in arrays.files)
    elif path.suffix == ".csv" and path.name != "sampling.csv":  # summary.json has its rows, by name
        table = pd.read_csv(path).select_dtypes("number")
        yield from ((f".{name}", column.to_numpy()) for name, column in table.items())


def numbers_in(folder):
    found = {}
    for path in sorted(folder.rglob("*.*")):
        for name, array in named_arrays(path):
            if not any(word in name for word in NOT_REPEATABLE):
                found[path.relative_to(folder).as_posix() + name] = array.ravel()[-MOST_VALUES:].tolist()
    return found
