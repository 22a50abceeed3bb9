"""Whether a column of dates runs forwards or backwards."""

import warnings

_SHARE_TO_PARSE = 0.95  # a way of reading the dates counts only if it suits more than this share of them


def date_order(cells: list[str]) -> int | None:
    """+1 if the dates rise or cannot be read, −1 if they fall, None if they do neither.

    01/02/2024 may put the day or the month first. It is enough that one of the two readings is in order.
    """
    import pandas as pd

    readings = []
    for day_first in (False, True):
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(pd.Series(cells, dtype=str), dayfirst=day_first, errors="coerce", utc=True)
        if dates.notna().mean() > _SHARE_TO_PARSE:
            readings.append(dates.dropna())
    if not readings or any(dates.is_monotonic_increasing for dates in readings):
        return 1
    if any(dates.is_monotonic_decreasing for dates in readings):
        return -1
    return None
