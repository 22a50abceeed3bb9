"""Gathers the jobs of a sweep, or of several folders, and sorts them into groups."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

from tsghmc_cli.report.member import STEP_SIZE, Member
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind
from tsghmc_cli.settings.schema import flatten
from tsghmc_cli.settings.study import Study

Line = list[Member]  # jobs that differ in one setting alone, in the order of that setting

_KEYS_WITHOUT_EFFECT = ("report", "threads", "checkpoint_seconds")  # on a job's numbers
_NOTABLE_PREFIXES = ("hparams.", "chains", "iterations", "seed", "init")
_MOST_ORIGINS = 20


def members_of(result: Result) -> list[Member]:
    """The jobs of a sweep, whether they have run or not. A single run is its own only job."""
    if result.kind == Kind.RUN:
        return [Member(number=0, swept={}, settings=result.config, folder=result.folder).read()]
    plan = Plan.from_config(result.config)
    return [
        Member(number, job.swept, job.settings, result.folder / str(number), plan.study_of(job)).read()
        for number, job in enumerate(plan.jobs)
    ]


def compared(results: list[Result]) -> list[Member]:
    """The jobs of several folders, numbered anew. The keys that tell them apart stand in for swept keys."""
    members = [member for result in results for member in members_of(result)]
    settings = [_settings_by_preference(member) for member in members]
    keys = _distinguishing_keys(settings)
    renumbered = []
    for number, member in enumerate(members):
        swept = {key: settings[number].get(key) for key in keys}
        renumbered.append(dataclasses.replace(member, number=number, swept=swept, study=Study()))
    return renumbered


def _settings_by_preference(member: Member) -> dict[str, Any]:
    """A job's settings by dotted name, beginning with those by which a reader would rather tell jobs apart."""
    preferred = {
        "problem": member.settings["problem"]["name"],
        "algorithm": member.settings["algorithm"]["name"],
        STEP_SIZE: member.step_size,
    }
    return preferred | flatten(member.settings)


def _distinguishing_keys(settings: list[dict[str, Any]]) -> list[str]:
    """Going through the keys in order, each that tells more jobs apart than those before it."""

    def count_distinct(keys: list[str]) -> int:
        return len({json.dumps([job.get(key) for key in keys]) for job in settings})

    chosen: list[str] = []
    for key in _keys_of(settings):
        if key in _KEYS_WITHOUT_EFFECT:
            continue
        tells_more_apart = count_distinct([*chosen, key]) > count_distinct(chosen)
        is_varying_algorithm = key == "algorithm" and count_distinct([key]) > 1  # always worth naming
        if tells_more_apart or is_varying_algorithm:
            chosen.append(key)
    return chosen


def origins(members: list[Member]) -> list[str]:
    """Where each compared job is from, with the settings that differ but are not needed to tell the jobs apart."""
    keys = _further_differences(members)
    sentences = []
    for member in members[:_MOST_ORIGINS]:
        settings = flatten(member.settings)
        differences = "".join(f", {key}={settings.get(key)}" for key in keys)
        sentences.append(f"Job {member.number} is {member.folder}{differences}.")
    return sentences


def _further_differences(members: list[Member]) -> list[str]:
    """The notable keys in which the jobs differ, beyond the swept ones."""
    swept = swept_keys(members)
    prefixes: tuple[str, ...] = _NOTABLE_PREFIXES
    if "problem" not in swept:  # different problems differ in their own keys as a matter of course
        prefixes += ("problem.",)
    settings = [flatten(member.settings) for member in members]
    first = settings[0]
    notable = [key for key in first if key.startswith(prefixes) and key not in swept]
    return [key for key in notable if any(job.get(key) != first[key] for job in settings)]


def swept_keys(members: list[Member]) -> list[str]:
    """The dotted name of every setting that is swept for any job."""
    return _keys_of([member.swept for member in members])


def _keys_of(mappings: list[dict[str, Any]]) -> list[str]:
    """Each key once, in the order of first appearance."""
    return list(dict.fromkeys(key for mapping in mappings for key in mapping))


def with_results(members: Iterable[Member]) -> list[Member]:
    return [member for member in members if member.has_results]


def grouped(members: Iterable[Member], by: Callable[[Member], Any]) -> list[list[Member]]:
    """The jobs for which `by` gives the same, in the order of first appearance."""
    groups: dict[str, list[Member]] = {}
    for member in members:
        key = repr(by(member))  # settings hold lists and dictionaries, which cannot be keys
        groups.setdefault(key, []).append(member)
    return list(groups.values())


def by_problem(members: Iterable[Member]) -> list[list[Member]]:
    """The groups of jobs that can share axes."""
    return grouped(members, lambda member: member.problem)


def lines_along(members: Iterable[Member], key: str) -> list[Line]:
    """The jobs with results, in groups that differ in `key` alone. Each group is sorted by it."""
    lines = grouped(with_results(members), lambda member: member.swept_without(key))
    return [sorted(line, key=lambda member: member.swept.get(key) or 0) for line in lines]


def ranking_measure(members: list[Member]) -> str:
    """Which measure these jobs are ranked by. For samplers that is never the excess risk."""
    if any(math.isfinite(member.w2) for member in members):
        return "w2"
    return "excess_risk" if all(member.has_measure("excess_risk") for member in members) else "moment_error"
