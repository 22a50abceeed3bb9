"""A sweep's config.yaml: the settings that its jobs share, and for each job the rest."""

from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.results.result import Damaged
from tsghmc_cli.settings import STEP_SIZE, Study, flatten, full_key, nest
from tsghmc_cli.validation import build

ESTIMATOR = "algorithm.gradient"  # as a search sets it. A `gradient` that the user sweeps makes separate contenders
RETEST = "retest"  # the stage of a job on a fresh seed
_OWN_KEYS = ("jobs", "studies", "command", "ranges")
_SECTIONS = {"problem", "algorithm", "hparams", "rmse"}


@dataclass
class PlannedJob:
    swept: dict[str, Any]  # what sets it apart, under the keys' full names
    settings: dict[str, Any]
    experiment: str = ""
    whole: dict[str, Any] = field(default_factory=dict)  # for a shortened trial, the settings of its full length


def is_tunable(key: str) -> bool:
    return key in ("average", ESTIMATOR) or (
        key.startswith(("hparams.", "algorithm.params.")) and key != "hparams.beta"
    )


def contender_of(swept: dict[str, Any]) -> dict[str, Any]:
    """What the jobs of one algorithm on one problem have in common, over all the stages of a search."""
    return {key: value for key, value in swept.items() if not is_tunable(key) and key not in ("trial", "stage", "seed")}


def swept_numbers(jobs: list[dict[str, Any]]) -> list[str]:
    """The keys that take several values, all of them numbers, among these jobs' swept settings. Seeds do not count."""
    numbers = []
    for key in dict.fromkeys(key for swept in jobs for key in swept):
        values = [swept.get(key) for swept in jobs if key in swept]
        are_numbers = all(type(value) in (int, float) or value == "inf" for value in values)  # and not True or False
        if are_numbers and len(set(values)) > 1 and not key.endswith("seed"):
            numbers.append(key)
    return numbers


def key_of_slopes(jobs: list[dict[str, Any]], against: str | None) -> str:
    """The setting that slopes are fitted against. `against` is the user's choice, if there is one."""
    numbers = swept_numbers(jobs)
    if against is None:
        return STEP_SIZE if STEP_SIZE in numbers or not numbers else numbers[0]
    if full_key(against) not in numbers:
        advice = suggest(full_key(against), numbers) or "Give it several values, with -m."
        raise BadInput(f"study.against={against} is not a number that is swept. {advice}")
    return full_key(against)


@dataclass
class Plan:
    jobs: list[PlannedJob]
    studies: dict[str, Study] = field(default_factory=dict)  # by experiment
    command: str = "run"  # or "solve"
    ranges: dict[str, dict[str, Any]] = field(default_factory=dict)  # of a search, by the repr of its contender

    def study_of(self, job: PlannedJob) -> Study:
        return self.studies.get(job.experiment) or Study()

    def to_config(self) -> dict[str, Any]:
        flats = [flatten(job.settings) for job in self.jobs]
        shared = {key: value for key, value in flats[0].items() if _all_have(flats, key, value)}
        jobs = []
        for job, flat in zip(self.jobs, flats, strict=True):
            own = {key: value for key, value in flat.items() if key not in shared}
            entry: dict[str, Any] = {"swept": job.swept, "settings": own}
            if job.experiment:
                entry["experiment"] = job.experiment
            if job.whole:
                entry["whole"] = job.whole
            jobs.append(entry)
        studies = {name: vars(study) for name, study in self.studies.items()}
        command = {} if self.command == "run" else {"command": self.command}
        ranges = {"ranges": self.ranges} if self.ranges else {}
        return nest(shared) | command | ranges | {"studies": studies, "jobs": jobs}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Plan":
        shared = flatten({key: value for key, value in config.items() if key not in _OWN_KEYS})
        try:
            jobs = [
                PlannedJob(
                    dict(entry["swept"]),
                    nest(shared | entry["settings"]),
                    entry.get("experiment", ""),
                    entry.get("whole", {}),
                )
                for entry in config["jobs"]
            ]
            studies = {name: build(Study, study, "study.") for name, study in config.get("studies", {}).items()}
            is_whole = bool(jobs) and all(job.settings.keys() >= _SECTIONS for job in jobs)
        except (KeyError, TypeError, ValueError, AttributeError):
            is_whole = False
        if not is_whole:
            raise Damaged("The sweep's config.yaml is damaged: it does not list whole jobs. Restore it from a copy.")
        return cls(jobs, studies, config.get("command", "run"), config.get("ranges", {}))


def _all_have(flats: list[dict[str, Any]], key: str, value: Any) -> bool:
    return all(key in flat and flat[key] == value for flat in flats)


def with_command(settings: dict[str, Any], command: str) -> dict[str, Any]:
    """The config.yaml of a single unfinished job. As a sweep's does, it names any command but `run`."""
    return settings if command == "run" else {"command": command} | settings


def without_command(config: dict[str, Any]) -> dict[str, Any]:
    """The settings in the config.yaml of a single job."""
    return {key: value for key, value in config.items() if key != "command"}
