"""The jobs of several folders as one sweep. Jobs lie on one curve only if nothing else about them differs."""

import dataclasses
from pathlib import Path
from typing import Any

from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member
from tsghmc_cli.results.result import Result
from tsghmc_cli.settings import STEP_SIZE, Study, flatten

Flat = dict[str, Any]  # a job's settings by dotted name

_WITHOUT_EFFECT = ("report", "progress", "threads", "checkpoint_seconds", "figure.")  # on a job's numbers
# These change how well an error is measured, and not what it is. Each is named only if nothing else tells jobs apart.
_OF_THE_EFFORT = (
    *("seed", "chains", "horizon", "budget", "iterations", "records", "burn_in", "measures", "minimum_seconds"),
    *("rmse.enabled", "rmse.step_sizes", "rmse.reference_step", "rmse.exact_horizon"),
)
_FOLLOWS = "tied to the sweep"  # stands for a value that changes with a swept number, as γ does under hparams=theory
_MOST_ORIGINS = 20


def compared(results: list[Result]) -> list[Member]:
    """The jobs of several folders, numbered anew. The keys that tell them apart stand in for swept keys."""
    by_folder = [joined.members_of(result) for result in results]
    members = [member for group in by_folder for member in group]
    settings = [flat for group in by_folder for flat in _settings_of(group)]
    for flat, versions in zip(settings, _versions_of_files(members), strict=True):
        flat |= versions
    keys = _distinguishing_keys(settings)
    return [
        dataclasses.replace(member, number=number, swept={key: flat.get(key) for key in keys}, study=Study())
        for number, (member, flat) in enumerate(zip(members, settings, strict=True))
    ]


def _settings_of(members: list[Member]) -> list[Flat]:
    """Of one folder's jobs. Each begins with those by which a reader would rather tell jobs apart."""
    flats = {
        member.number: {"problem": member.settings["problem"]["name"], "algorithm": member.algorithm}
        | {STEP_SIZE: member.step_size}
        | {key: value for key, value in flatten(member.settings).items() if not key.startswith(_WITHOUT_EFFECT)}
        for member in members
    }
    for alike in joined.grouped(
        members, lambda member: [each for each in member.swept.values() if not _is_number(each)]
    ):
        own = [flats[member.number] for member in alike]
        for key in joined.keys_of(own):
            if key not in (*alike[0].swept, *_OF_THE_EFFORT) and _count_distinct(own, [key]) > 1:
                for flat in own:
                    flat[key] = _FOLLOWS
    return list(flats.values())


def _versions_of_files(members: list[Member]) -> list[Flat]:
    """For each file whose content differs between jobs: the number of the version that each job read."""
    contents = [
        member.summary.inputs
        | {key: [f"{x:.6g}" for x in probe[1::2]] for key, probe in (member.summary.probes or {}).items()}
        for member in members
    ]
    versions: list[Flat] = [{} for _ in members]
    for path in joined.keys_of(contents):
        distinct = list(dict.fromkeys(repr(each[path]) for each in contents if path in each))
        key = f"version of {Path(path.partition('#')[0]).name}"
        for own, content in zip(versions, contents, strict=True):
            if len(distinct) > 1 and path in content:  # as text, since it is no number to plot against
                own.setdefault(key, f"#{distinct.index(repr(content[path])) + 1}")
    return versions


def _distinguishing_keys(settings: list[Flat]) -> list[str]:
    """A key is left out only if it follows from the names that are in, as an algorithm's presets do."""
    keys = [key for key in joined.keys_of(settings) if key not in _OF_THE_EFFORT]
    numbers = [key for key in keys if all(_is_number(flat[key]) for flat in settings if key in flat)]
    names: list[str] = []
    for key in keys:
        is_varying_algorithm = key == "algorithm" and _count_distinct(settings, [key]) > 1  # always worth naming
        if key not in numbers and (is_varying_algorithm or _tells_more_apart(settings, names, key)):
            names.append(key)
    chosen = names + [key for key in numbers if _tells_more_apart(settings, names, key)]
    for key in _OF_THE_EFFORT:
        if _tells_more_apart(settings, chosen, key):
            chosen.append(key)
    return chosen


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _count_distinct(settings: list[Flat], keys: list[str]) -> int:
    return len({repr([flat.get(key) for key in keys]) for flat in settings})


def _tells_more_apart(settings: list[Flat], chosen: list[str], key: str) -> bool:
    return _count_distinct(settings, [*chosen, key]) > _count_distinct(settings, chosen)


def origins(members: list[Member]) -> list[str]:
    """Where each compared job is from, with the settings that differ but are not needed to tell the jobs apart."""
    swept = joined.swept_keys(members)
    notable: tuple[str, ...] = ("hparams.", "chains", "iterations", "seed", "init")
    if "problem" not in swept:  # different problems differ in their own keys as a matter of course
        notable += ("problem.",)
    settings = [flatten(member.settings) for member in members]
    keys = [key for key in settings[0] if key.startswith(notable) and key not in swept]
    differing = [key for key in keys if _count_distinct(settings, [key]) > 1]
    return [
        f"Job {member.number} is {member.folder}{''.join(f', {key}={flat.get(key)}' for key in differing)}."
        for member, flat in zip(members[:_MOST_ORIGINS], settings, strict=False)
    ]
