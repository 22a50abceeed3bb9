"""Networks beside boosted trees and NGBoost, on a folder of tables whose target `y` is skewed, has zeros or counts."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from ngboost import NGBRegressor
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor

from tests.awkward_targets import interval_score
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table
from tsghmc_cli.sklearn import NetworkRegressor

SPLITS = sized(2, 1)
SHARES = np.arange(0.025, 1, 0.05)  # the CRPS is twice the mean pinball loss of these quantiles


def ours(frame, y, new):
    model = NetworkRegressor(**sized({}, {"iterations": 200})).fit(frame, y)
    return model.predict(new), model.predict_quantiles(new, SHARES)


def as_numbers(frame, new):
    both = pd.get_dummies(pd.concat([frame, new])).astype(float)
    return np.split(both.fillna(both.median()).to_numpy(), [len(frame)])


def trees(frame, y, new):
    """Romano, Patterson and Candès's conformal quantile regression, which calibrates on a fifth of the rows."""
    x, new = as_numbers(frame, new)
    kept = len(y) * 4 // 5
    models = [
        HistGradientBoostingRegressor(loss="quantile", quantile=share, random_state=0, max_iter=sized(100, 2)).fit(
            x[:kept], y[:kept]
        )
        for share in SHARES
    ]
    held, found = (np.column_stack([each.predict(rows) for each in models]) for rows in (x[kept:], new))
    for k, share in enumerate(SHARES[: len(SHARES) // 2]):
        misses = np.maximum(held[:, k] - y[kept:], y[kept:] - held[:, -1 - k])
        margin = np.quantile(misses, min(1, (1 - 2 * share) * (1 + 1 / len(misses))), method="higher")
        found[:, [k, -1 - k]] += [-margin, margin]
    return HistGradientBoostingRegressor(random_state=0).fit(x, y).predict(new), np.sort(found, axis=1)


def ngboost(frame, y, new):
    """With its defaults, and stopped early by a fifth of the rows."""
    x, new = as_numbers(frame, new)
    model = NGBRegressor(
        n_estimators=sized(500, 2), early_stopping_rounds=30, validation_fraction=0.2, verbose=False, random_state=0
    )
    normal = model.fit(x, y).pred_dist(new, max_iter=model.best_val_loss_itr + 1).params
    return normal["loc"], stats.norm.ppf(SHARES, normal["loc"][:, None], normal["scale"][:, None])


def scores(model, frame, is_new):
    """The peers' quantiles are cut at 0 if the target is never negative, as ours are."""
    inputs, y = frame.drop(columns="y"), frame.y.to_numpy(float)
    began = time.perf_counter()
    mean, quantiles = model(inputs[~is_new], y[~is_new], inputs[is_new])
    quantiles = np.maximum(quantiles, 0) if y.min() >= 0 else quantiles
    errors = y[is_new, None] - quantiles
    crps = 2 * np.mean(errors * (SHARES - (errors < 0)))
    rmse = np.sqrt(np.mean((mean - y[is_new]) ** 2))
    return interval_score(quantiles[:, 0], quantiles[:, -1], y[is_new]), crps, rmse, time.perf_counter() - began


def main(words):
    folder, *names = words
    warnings.simplefilter("ignore")
    rows = []
    for name in names or sorted(path.stem for path in Path(folder).glob("*.csv")):
        frame = pd.read_csv(Path(folder, f"{name}.csv")).sample(frac=1, random_state=0)
        quarters = [np.arange(len(frame)) % 4 == k for k in range(SPLITS)]
        found = np.array(
            [np.mean([scores(each, frame, is_new) for is_new in quarters], axis=0) for each in (ours, trees, ngboost)]
        )
        rows.append(
            [f"`{name}`", f"{len(frame):,}", *(" / ".join(f"{each:.4g}" for each in column) for column in found.T)]
        )
    table(
        "Ours / trees / NGBoost, on held-out quarters",
        ["table", "rows", "95% interval score", "CRPS", "RMSE", "seconds"],
        rows,
    )
