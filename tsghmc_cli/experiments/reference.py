"""What `reference=` names: trusted draws, from a table, from posteriordb's archive, or in a result folder."""

import json
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsghmc_cli.inference.measures.distributions import Moments
from tsghmc_cli.inference.measures.posterior import posterior_table
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status
from tsghmc_cli.tables.request import Request
from tsghmc_cli.tables.table import column_names, read_table

_LEAST_DRAWS = 100
_MOST_BYTES = 2**30
_INDEXED = re.compile(r"(.+?)(?:\[([\d, ]+)\]|((?:\.\d+)+))")  # L[2,1], or L.2.1 as Stan's files have it


class _ReferenceMoments(NamedTuple):
    mean: float
    sd: float
    ess_bulk: float


def read_reference(path: str, names: tuple[str, ...]) -> Moments:
    """Of those of the problem's `names` that it has, and that vary in it."""
    if not Path(path).exists():
        raise BadInput(f"reference: there is no file or folder {path}. Give a table of draws, a .json.zip or a result.")
    found = _of_result(path) if Path(path).is_dir() else _of_draws(path, names)
    indices = [index for index, name in enumerate(names) if name in found and found[name].sd > 0]
    if not indices:
        raise BadInput(
            f"reference: {path} has none of the parameters {listed(names, 6)}. It has {listed(found, 6) or 'none'}. "
            "Name its columns as posterior.csv names them."
        )
    means, deviations, sizes = np.transpose([found[names[index]] for index in indices])
    is_a_run = Path(path).is_dir() and Result(path).kind == Kind.RUN
    ess = float(np.fmin.reduce(sizes))
    return Moments(means, deviations, f"the reference {path}", ess, np.array(indices), is_in_users_units=not is_a_run)


def _of_result(folder: str) -> dict[str, _ReferenceMoments]:
    result = Result(folder)
    if result.posterior is None:
        raise BadInput(f"reference: {folder} has no posterior.csv. Give the folder of one sampling run, or of a solve.")
    summary = result.job_summary
    if summary.status != Status.OK or summary.biased or summary.mixed is False:
        fault = "are biased" if summary.biased else "failed their checks" if summary.mixed is None else "have not mixed"
        raise BadInput(f"reference: the draws in {folder} {fault}, so they cannot be trusted. Use `tsghmc solve`.")
    return {row.parameter: _ReferenceMoments(row.mean, row.sd, row.ess_bulk) for row in result.posterior.itertuples()}


def _of_draws(path: str, names: tuple[str, ...]) -> dict[str, _ReferenceMoments]:
    by_name = _archive_draws(path) if path.lower().endswith((".json.zip", ".json")) else _table_draws(path, names)
    found = {}
    for name, draws in zip(_our_names(list(by_name), names), by_name.values(), strict=True):
        if draws.size < _LEAST_DRAWS or not np.isfinite(draws).all():
            raise BadInput(f"reference: {path} needs at least {_LEAST_DRAWS} finite draws of {name}, a row for each.")
        table = posterior_table(draws[..., None], [name])
        found[name] = _ReferenceMoments(*(float(table[column][0]) for column in _ReferenceMoments._fields))
    return found


def _table_draws(path: str, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """As one chain. Columns that are no parameters, such as a sampler's own, are not read."""
    headings = column_names(Request(path))
    wanted = [heading for heading, name in zip(headings, _our_names(headings, names), strict=True) if name in names]
    table = read_table(Request(path, wanted or None, missing_values=[]))
    return dict(zip(table.names, table.values.T[:, None], strict=True))


def _archive_draws(path: str) -> dict[str, np.ndarray]:
    """A list of chains, each with the draws by name."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                member = next(each for each in archive.infolist() if each.filename.endswith(".json"))
                content = archive.read(member) if member.file_size <= _MOST_BYTES else b""
        else:
            content = Path(path).read_bytes() if Path(path).stat().st_size <= _MOST_BYTES else b""
        chains = json.loads(content)
        return {name: np.array([chain[name] for chain in chains], float).reshape(len(chains), -1) for name in chains[0]}
    except (OSError, ValueError, LookupError, TypeError, StopIteration, RecursionError, zipfile.BadZipFile):
        raise BadInput(
            f"reference: {path} is not as posteriordb stores draws: a list of chains, each with its draws by name, "
            "in at most 1 GB. Its reference_posteriors/draws folder has such files."
        ) from None


def _our_names(theirs: list[str], ours: tuple[str, ...]) -> list[str]:
    """Indices here count from 0. An array that has no index 0 is taken to count from 1, as in Stan."""
    parsed = {name: _INDEXED.fullmatch(name) for name in theirs}
    indices = {name: [int(k) for k in re.findall(r"\d+", each[2] or each[3])] for name, each in parsed.items() if each}
    arrays = {name: each[1] for name, each in parsed.items() if each}
    from_zero = {arrays[name] for name, index in indices.items() if 0 in index}
    renamed = {
        name: f"{arrays[name]}[{','.join(str(k - (arrays[name] not in from_zero)) for k in index)}]"
        for name, index in indices.items()
    }
    known = {name: name for name in ours} | {re.sub(r"_(\d+)$", r"[\1]", name): name for name in ours}  # theta_0 too
    return [name if name in ours else known.get(renamed.get(name, ""), name) for name in theirs]
