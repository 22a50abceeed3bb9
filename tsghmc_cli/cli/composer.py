"""From the command line and the YAML groups to the plain settings of each job."""

import copy
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tsghmc_cli.cli import hydra_calls, presets
from tsghmc_cli.cli.catalogue import CONF, GROUPS, choices
from tsghmc_cli.cli.hydra_calls import composed, files_of_group, quoted, resolve
from tsghmc_cli.cli.overrides import MOST_JOBS, Override, parse_override, refuse_deep_nesting, set_key
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.results.plan import ESTIMATOR, Plan, PlannedJob, contender_of, is_tunable
from tsghmc_cli.settings import STEP_SIZE, Study, assign, flatten
from tsghmc_cli.validation import build

Overrides = dict[str, Override]  # by key
_COMPONENTS = ("integrator", "taming", "gradient")  # the keys under `algorithm` that may name a Python file
_PYTHON_FILE_KEYS = {
    "algorithm": "algorithm.integrator=, algorithm.taming= or gradient=",
    "problem": "problem=custom problem.file=",
}


class Composer:
    """Hydra composes once for each choice of files. Values are then set on plain copies, which keeps sweeps quick.

    `purpose` is the command, whose presets a problem's file may hold. `stored` is a result's config.yaml, which then
    stands in for the YAML groups.
    """

    def __init__(
        self,
        words: list[str],
        config_dirs: list[str],
        purpose: str,
        sweeping: bool,
        stored: dict[str, Any] | None = None,
    ) -> None:
        self.config_dirs = config_dirs
        self.purpose = purpose
        self.stored = stored
        self.files = {group: choices(group, config_dirs) for group in GROUPS}
        self._ranges: dict[str, dict[str, Any]] = {}
        self._compositions: dict[tuple[str, ...], dict[str, Any]] = {}
        for word in words:
            refuse_deep_nesting(word)
        self.hydra_words = [word for word in words if word.lstrip("+~").startswith(("hydra/", "hydra."))]
        own_words = [word for word in words if word not in self.hydra_words]
        self.sweeping = sweeping or (purpose == "run" and any(map(_implies_a_sweep, words)))
        self.overrides = self._parse(own_words)
        if "experiment" in self.overrides and self.overrides["experiment"].swept:
            raise BadInput("Run one experiment at a time.")

        first_job = _first_values(self.overrides)
        self.hydra = self._compose(first_job)["hydra"]
        hydra_calls.refuse_unsupported(self.hydra, self.hydra_words)
        base = self._base(first_job)
        for key in [key for key in self.overrides if key.startswith("study.")]:
            assign(base, key, self.overrides.pop(key).values[0])
        self.study = build(Study, base.get("study", {}), "study.")
        if self.study.against and not self.sweeping and stored is None:
            raise BadInput("study.against belongs to a sweep. Add -m, and give that key several values.")
        self.shows_progress = first_job.get("progress", base.get("progress")) is not False
        self.out = self._result_folder(self.overrides.pop("out", None), base.get("out"), own_words)

    def single(self) -> dict[str, Any]:
        """The settings of a command that is no sweep."""
        return self.settings(_first_values(self.overrides), swept_steps=[])

    def plan(self) -> Plan:
        experiment = str(_first_values(self.overrides).get("experiment") or "")
        from_file = [f"{key}={value}" for key, value in (self.hydra["sweeper"].get("params") or {}).items()]
        jobs = []
        for name, words in (self.study.fields or {"": []}).items():
            on_the_field = self._parse(from_file) | self._parse(words) | self.overrides
            jobs += self._jobs_with_variants(on_the_field, experiment, labels={"field": name} if name else {})
        if self.study == Study():
            return Plan(jobs)
        overridden = {key: override.values for key, override in self.overrides.items()}
        return Plan(jobs, {experiment: replace(self.study, overridden=overridden)}, ranges=self._ranges)

    def launcher(self) -> dict[str, Any]:
        return dict(self.hydra["launcher"])

    def settings(self, values: dict[str, Any], swept_steps: list[Any]) -> dict[str, Any]:
        """Of the job with these values. `swept_steps` is empty unless the sweep is over the step size."""
        config = self._with_values(values)
        given = {key: value for key, value in values.items() if key not in GROUPS}
        presets.fill(config, flatten(given), self.purpose, swept_steps)
        config.pop("out", None)
        config.pop("study", None)
        config["algorithm"].pop("search", None)
        _make_absolute(config["algorithm"], _COMPONENTS)
        _make_absolute(config, ["gradient"])
        _make_absolute(config.get("rmse") or {}, ["test_function"])
        if isinstance(config.get("reference"), str):
            config["reference"] = str(Path(config["reference"]).absolute())
        resolve(config)
        return config

    def _with_values(self, values: dict[str, Any]) -> dict[str, Any]:
        config = self._base(values)
        for key, value in values.items():
            if key not in GROUPS:
                set_key(config, key, value)
        return config

    def _parse(self, words: Iterable[str]) -> Overrides:
        parsed = [parse_override(word, self.sweeping, self.files) for word in words]
        for override in parsed:
            if override.key in GROUPS:
                self._refuse_unknown_files(override)
        return {override.key: override for override in parsed}

    def _refuse_unknown_files(self, override: Override) -> None:
        files = self.files[override.key]
        for name in override.values:
            is_no_experiment = name is None and override.key == "experiment"
            if str(name) not in files and not is_no_experiment:
                advice = f"{suggest(str(name), files)} For YAML files of your own, use --config-dir."
                if str(name).endswith(".py") and override.key in _PYTHON_FILE_KEYS:
                    advice = f"A Python file goes with {_PYTHON_FILE_KEYS[override.key]}."
                raise BadInput(f"Unknown {override.key} {name}. {advice}")

    def _result_folder(self, typed_out: Override | None, files_out: str | None, words: list[str]) -> str | None:
        """The command line wins over a file. Within each, `out` wins over hydra.run.dir and hydra.sweep.dir."""
        if typed_out and typed_out.values[0]:
            return str(typed_out.values[0])
        modes = ["sweep", "run"] if self.sweeping else ["run", "sweep"]
        typed_modes = [mode for mode in modes if f"hydra.{mode}.dir=" in " ".join(self.hydra_words)]
        if files_out and not typed_out and not typed_modes:
            return files_out
        asked = hydra_calls.folder_template(self.hydra, typed_modes + modes)
        if asked is None:
            return None
        key, template = asked
        if "${" not in template:
            return template
        return hydra_calls.interpolated_folder(key, template, self.hydra, self.single(), words)

    def _base(self, values: dict[str, Any]) -> dict[str, Any]:
        """A copy of the settings before any value is set."""
        tree = {key: value for key, value in self._compose(values).items() if key != "hydra"}
        return copy.deepcopy(tree if self.stored is None else self.stored)

    def _compose(self, values: dict[str, Any]) -> dict[str, Any]:
        groups = tuple(f"{group}={quoted(str(values[group]))}" for group in GROUPS if values.get(group))
        if self.stored is not None and groups:
            raise BadInput(
                f"A stored config.yaml is complete, so {groups[0]} cannot replace a part of it. Set single keys."
            )
        if groups not in self._compositions:
            config = self._compositions[groups] = composed(list(groups), self.hydra_words, self.config_dirs)
            self._adopt_users_algorithm(config["algorithm"], config["hydra"]["runtime"]["choices"]["algorithm"], groups)
        return self._compositions[groups]

    def _adopt_users_algorithm(self, algorithm: dict[str, Any], choice: str, groups: tuple[str, ...]) -> None:
        """Give it a name and its ancestors. Its Python files stand beside a YAML file, or one folder up."""
        files = self.files["algorithm"]
        if files[choice].is_relative_to(CONF):
            return
        inherited = [name for name in files_of_group("algorithm", list(groups), self.config_dirs) if name != choice]
        algorithm["inherits"] = inherited
        if "name" not in algorithm or algorithm["name"] in inherited:  # it must not pass for its ancestor
            algorithm["name"] = choice
        beside = [files[name].parent for name in (choice, *reversed(inherited)) if name in files]
        folders = [place for folder in beside for place in (folder, folder.parent)]
        for key in _COMPONENTS:
            path = str(algorithm.get(key))
            found = [folder / path for folder in folders if (folder / path).is_file()]
            if path.endswith(".py") and found:
                algorithm[key] = str(found[0])

    def _jobs_with_variants(self, overrides: Overrides, experiment: str, labels: dict[str, Any]) -> list[PlannedJob]:
        make_jobs = self._trials if self.study.trials else self._jobs
        jobs = make_jobs(overrides, experiment, labels)
        for name, words in self.study.variants.items():
            variant = self._parse(words)
            if not self.study.trials or self._leaves_room_for(variant):
                jobs += make_jobs(_with_variant(overrides, variant), experiment, labels | {"variant": name})
        return jobs

    def _leaves_room_for(self, variant: Overrides) -> bool:
        """In a search, a variant never overrules the command line."""
        return all(
            each.values[0] in self.overrides[key].values for key, each in variant.items() if key in self.overrides
        )

    def _trials(self, overrides: Overrides, experiment: str, labels: dict[str, Any]) -> list[PlannedJob]:
        """For each contender. A key that is given one value keeps it, and one given several takes only those."""
        from tsghmc_cli.experiments.trials import Choice, declared_ranges, draw_trials

        if self.study.trials > MOST_JOBS:
            raise BadInput(f"study.trials={self.study.trials} is over the limit of {MOST_JOBS:,} jobs. Lower it.")
        typed = {
            key: Choice(each.values)
            for key, each in overrides.items()
            if each.swept and (is_tunable(key) or key == "seed")
        }
        contenders = {key: each for key, each in overrides.items() if key not in typed}
        searches = []
        for values in _combinations(contenders):
            values = self._task_of_the_problem(values) | values
            declared = declared_ranges(self._with_values(values)["algorithm"].get("search"))
            declared = {key: Choice(each) for key, each in self._shared_choices(values).items()} | declared
            free = {key: each for key, each in declared.items() if key not in overrides}
            if "variant" in labels:
                free = {key: each for key, each in free.items() if key == STEP_SIZE}
            swept = labels | {key: values[key] for key, each in contenders.items() if each.swept}
            trials = draw_trials(free | typed, self.study.trials, seed=0, typed=set(typed))
            searches.append((values, swept, free | typed, trials))
            if sum(len(search[-1]) for search in searches) * max(1, len(self.study.fields)) > MOST_JOBS:
                raise BadInput(
                    f"study.trials={self.study.trials} makes over {MOST_JOBS:,} jobs, which is the limit. "
                    "Lower it, or compare fewer algorithms."
                )
        jobs = []
        for values, swept, ranges, trials in searches:
            self._ranges[repr(contender_of(swept))] = {key: vars(each) for key, each in ranges.items()}
            for number, trial in enumerate(trials):
                settings = self.settings(values | trial, swept_steps=[])
                tuned = {key: flatten(settings).get(key) for key in ranges}
                jobs.append(PlannedJob(swept | {"trial": number} | tuned, settings, experiment))
        return jobs

    def _shared_choices(self, values: dict[str, Any]) -> dict[str, list[Any]]:
        """Those that this algorithm can use on this problem."""
        from tsghmc_cli.problems import load_problem  # slow to import

        if not self.study.shared_choices:
            return {}
        settings = self.settings(values, swept_steps=[])
        choices: dict[str, list[Any]] = {"hparams.schedule": ["constant", "cosine", "polynomial"]}
        if settings["task"] == "optimize":
            choices["average"] = [False, True]
        is_free = settings["gradient"] == "stochastic" and "gradient" not in values
        if is_free and load_problem(settings["problem"]).target.draws_table_rows:
            choices[ESTIMATOR] = ["stochastic", "svrg", "exact"]
        return choices

    def _task_of_the_problem(self, values: dict[str, Any]) -> dict[str, Any]:
        """All contenders get the same, though a problem's presets may give an optimiser another."""
        config = self._with_values(values)
        usual = (config["problem"].get("presets") or {}).get("all", {}).get("task")
        return {"task": usual} if usual and config["task"] == presets.AUTO else {}

    def _jobs(self, overrides: Overrides, experiment: str, labels: dict[str, Any]) -> list[PlannedJob]:
        """One for each combination of the values."""
        swept_keys = [key for key, override in overrides.items() if override.swept]
        swept_steps = overrides[STEP_SIZE].values if STEP_SIZE in swept_keys else []
        jobs = []
        for values in _combinations(overrides):
            swept = {key: values[key] for key in swept_keys} | labels
            jobs.append(PlannedJob(swept, self.settings(values, swept_steps), experiment))
        return jobs


def _combinations(overrides: Overrides) -> list[dict[str, Any]]:
    _refuse_too_many(math.prod(len(override.values) for override in overrides.values()))
    combinations = itertools.product(*(override.values for override in overrides.values()))
    return [dict(zip(overrides, combination, strict=True)) for combination in combinations]


def _refuse_too_many(jobs: int) -> None:
    if jobs > MOST_JOBS:
        raise BadInput(f"That makes {jobs:,} jobs; the limit is {MOST_JOBS:,}. Sweep fewer values, or split the sweep.")


def _implies_a_sweep(word: str) -> bool:
    key, _, value = word.lstrip("+").partition("=")
    return (key == "experiment" and value != "null") or (key, value) == ("hydra.mode", "MULTIRUN")


def _first_values(overrides: Overrides) -> dict[str, Any]:
    return {key: override.values[0] for key, override in overrides.items()}


def _with_variant(overrides: Overrides, variant: Overrides) -> Overrides:
    """The sweep with a variant's values, at its first seed only. A swept key stays a label even if it is fixed here."""
    first_seeds = {
        key: replace(each, values=each.values[:1]) for key, each in overrides.items() if key.endswith("seed")
    }
    labelled = {key: replace(each, swept=overrides.get(key, each).swept) for key, each in variant.items()}
    return overrides | first_seeds | labelled


def _make_absolute(settings: dict[str, Any], keys: Iterable[str]) -> None:
    """A worker, or a later `resume`, may have another working folder."""
    for key in keys:
        if str(settings.get(key)).endswith(".py"):
            settings[key] = str(Path(settings[key]).absolute())
