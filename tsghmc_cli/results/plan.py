"""A sweep's config.yaml: the settings that its jobs share, and for each job the rest."""

import copy
from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.settings.schema import flatten
from tsghmc_cli.settings.study import Study
from tsghmc_cli.settings.validation import build


@dataclass
class PlannedJob:
    swept: dict[str, Any]  # what sets it apart, under the keys' full names
    settings: dict[str, Any]
    experiment: str = ""


def assign(tree: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for name in parents:
        if not isinstance(tree.get(name), dict):
            tree[name] = {}
        tree = tree[name]
    tree[last] = copy.deepcopy(value)


def nest(flat: dict[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        assign(tree, key, value)
    return tree


@dataclass
class Plan:
    jobs: list[PlannedJob]
    studies: dict[str, Study] = field(default_factory=dict)  # by experiment

    def study_of(self, job: PlannedJob) -> Study:
        return self.studies.get(job.experiment) or Study()

    def to_config(self) -> dict[str, Any]:
        flats = [flatten(job.settings) for job in self.jobs]
        shared = {key: value for key, value in flats[0].items() if all(key in f and f[key] == value for f in flats)}
        jobs = [
            {"swept": job.swept, "settings": {key: value for key, value in flat.items() if key not in shared}}
            | ({"experiment": job.experiment} if job.experiment else {})
            for job, flat in zip(self.jobs, flats, strict=True)
        ]
        return nest(shared) | {"studies": {name: vars(study) for name, study in self.studies.items()}, "jobs": jobs}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Plan":
        shared = flatten({key: value for key, value in config.items() if key not in ("jobs", "studies")})
        jobs = [PlannedJob(**job | {"settings": nest(shared | job["settings"])}) for job in config["jobs"]]
        return cls(jobs, {name: build(Study, study, "study.") for name, study in config.get("studies", {}).items()})
