"""From the command line and the YAML groups to the plain settings of each job."""

import contextlib
import copy
import itertools
import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from tsghmc_cli.cli import presets
from tsghmc_cli.cli.catalogue import GROUPS, choices
from tsghmc_cli.cli.overrides import MOST_JOBS, Override, parse_override
from tsghmc_cli.cli.presets import STEP
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.results.plan import Plan, PlannedJob, assign
from tsghmc_cli.settings.schema import SHORT_FORMS, flatten
from tsghmc_cli.settings.study import Study
from tsghmc_cli.settings.validation import build

OmegaConf.register_new_resolver("power", math.pow, replace=True)
_NOT_SETTINGS = ("fallback", "problem.presets", "algorithm.presets", "problem.name")


@contextlib.contextmanager
def hydra_session() -> Iterator[Any]:
    """Hydra on the package's conf/. A caller's own Hydra, as in a notebook, is put back afterwards."""
    outer, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_module("tsghmc_cli.conf", version_base="1.3", job_name="tsghmc"):
            yield GlobalHydra.instance().hydra
    finally:
        GlobalHydra.instance().hydra = outer


def quoted(text: str) -> str:
    return "'" + text.replace("\\", "/").replace("'", "\\'").replace("${", "\\${") + "'"


def composed(overrides: list[str], config_dirs: list[str]) -> DictConfig:
    search = ",".join(quoted(f"file://{folder}") for folder in config_dirs)
    try:
        with hydra_session(), warnings.catch_warnings(action="ignore"):
            return compose("config", [*overrides, f"hydra.searchpath=[{search}]"], return_hydra_config=True)
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError) as error:
        if "submitit" in str(error).split("\n")[0] and "Could not" in str(error) and "find" in str(error):
            raise BadInput('The Slurm launchers need the slurm extra: pip install ".[slurm]".') from None
        cause = str(error).split("Config search path")[0].split("To append")[0] or str(error.__cause__)
        raise BadInput(f"The configuration cannot be composed: {' '.join(cause.split())}") from None


def _container(config: Any, resolve: bool = False) -> Any:
    return OmegaConf.to_container(config, resolve=resolve)


class Composer:
    """Hydra composes once for each choice of files. Values are then set on plain copies, which keeps sweeps quick."""

    def __init__(
        self,
        words: list[str],
        config_dirs: list[str],
        purpose: str,
        sweeping: bool,
        stored: dict[str, Any] | None = None,
    ) -> None:
        self.config_dirs, self.purpose, self.stored = config_dirs, purpose, stored
        self.files = {group: choices(group, config_dirs) for group in GROUPS}
        self.hydra_words = [word for word in words if word.lstrip("+~").startswith(("hydra/", "hydra."))]
        experiment = any(word.lstrip("+").startswith("experiment=") and not word.endswith("=null") for word in words)
        self.sweeping = sweeping or (experiment and purpose == "run")
        self.overrides = self._parse([word for word in words if word not in self.hydra_words])
        self._composed: dict[str, tuple[dict[str, Any], Any]] = {}
        if len(self.overrides.get("experiment", Override("", [])).values) > 1:
            raise BadInput("Run one experiment at a time.")
        base, self.hydra = self._base({key: each.values[0] for key, each in self.overrides.items()})
        self.study = build(Study, base.get("study", {}), "study.")
        self.out = self.overrides.pop("out", Override("out", [base.get("out")])).values[0] or self._hydra_folder()

    def _hydra_folder(self) -> str | None:
        asked = [word.split("=", 1) for word in self.hydra_words if "=" in word]
        return next((value.strip("'\"") for key, value in asked if key in ("hydra.run.dir", "hydra.sweep.dir")), None)

    def _parse(self, words: list[str]) -> dict[str, Override]:
        parsed = [parse_override(word, self.sweeping, lambda key: list(self.files.get(key, ()))) for word in words]
        for override in parsed:
            for name in override.values if override.key in GROUPS else ():
                if str(name) not in self.files[override.key] and (name, override.key) != (None, "experiment"):
                    raise BadInput(f"Unknown {override.key} {name}. {suggest(str(name), self.files[override.key])}")
        return {override.key: override for override in parsed}

    def _base(self, values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        groups = [f"{group}={quoted(str(values[group]))}" for group in GROUPS if values.get(group)]
        if self.stored is not None and groups:
            raise BadInput(
                f"A stored config.yaml is complete, so {groups[0]} cannot replace a part of it. Set single keys."
            )
        if (name := json.dumps(groups)) not in self._composed:
            config = composed(groups + self.hydra_words, self.config_dirs)
            tree = _container(config)
            del tree["hydra"]
            self._adopt_users_algorithm(tree["algorithm"], config.hydra.runtime.choices["algorithm"])
            self._composed[name] = tree, config.hydra
        tree, hydra = self._composed[name]
        return copy.deepcopy(tree if self.stored is None else self.stored), hydra

    def _adopt_users_algorithm(self, algorithm: dict[str, Any], choice: str) -> None:
        """Its Python files may stand beside its YAML file, or at the top of the same --config-dir."""
        algorithm.setdefault("name", choice)
        beside = self.files["algorithm"][choice].parent
        for key in ("integrator", "taming"):
            if (path := str(algorithm.get(key))).endswith(".py"):
                places = (folder / path for folder in (beside, beside.parent, Path()))
                algorithm[key] = str(next((place for place in places if place.is_file()), path))

    def _set(self, config: dict[str, Any], key: str, value: Any) -> None:
        if isinstance(value, dict) and value:
            for inner, item in value.items():
                self._set(config, f"{key}.{inner}", item)
            return
        known = [each for each in flatten(config) if not each.startswith(_NOT_SETTINGS)]
        opened = key.startswith("problem.params") and "params" in config["problem"]
        if key not in known and not opened:
            if inner_keys := [each for each in known if each.startswith(key + ".")]:
                raise BadInput(f"{key} is a group of settings. Set one of them, such as {inner_keys[0]}=….")
            last = {each.rsplit(".", 1)[-1]: each for each in reversed(known)}
            near = suggest(key, [*known, *GROUPS, *SHORT_FORMS, *last])
            meant = last.get(key.rsplit(".", 1)[-1]) or near.removeprefix("Did you mean ").removesuffix("?")
            if meant not in (*known, *GROUPS, *SHORT_FORMS, *last):
                raise BadInput(f"Unknown key {key}. `tsghmc run --cfg job` shows the keys.")
            of = f" for problem={config['problem'].get('name')}" if key.startswith("problem.") else ""
            raise BadInput(
                f"Unknown key {key}{of}. Did you mean {meant if meant in SHORT_FORMS else last.get(meant, meant)}?"
            )
        assign(config, key, value)

    def settings(self, values: dict[str, Any], swept_steps: list[Any]) -> dict[str, Any]:
        config = self._base(values)[0]
        for key, value in values.items():
            if key not in GROUPS:
                self._set(config, key, value)
        given = flatten({key: value for key, value in values.items() if key not in GROUPS})
        presets.fill(config, given, self.purpose, swept_steps)
        for key in ("out", "study"):
            config.pop(key, None)
        for key in ("integrator", "taming"):
            if (path := str(config["algorithm"].get(key))).endswith(".py"):
                config["algorithm"][key] = str(Path(path).absolute())
        return _resolved(config)

    def single(self) -> dict[str, Any]:
        return self.settings({key: override.values[0] for key, override in self.overrides.items()}, [])

    def plan(self) -> Plan:
        experiment = str(self.overrides.get("experiment", Override("", [""])).values[0] or "")
        words = [f"{key}={value}" for key, value in (self.hydra.sweeper.get("params") or {}).items()]
        overrides = self._parse(words) | self.overrides
        jobs = self._jobs(overrides, experiment, {})
        for name, changes in self.study.variants.items():
            variant = self._parse(changes)
            # A variant is one more line beside the first seed's, and keeps the labels of the keys that it fixes.
            firsts = {
                key: replace(each, values=each.values[:1]) for key, each in overrides.items() if key.endswith("seed")
            }
            labelled = {key: replace(each, swept=overrides.get(key, each).swept) for key, each in variant.items()}
            jobs += self._jobs(overrides | firsts | labelled, experiment, {"variant": name})
        if self.study == Study():
            return Plan(jobs)
        return Plan(
            jobs, {experiment: replace(self.study, overridden={k: v.values for k, v in self.overrides.items()})}
        )

    def _jobs(self, overrides: dict[str, Override], experiment: str, labels: dict[str, Any]) -> list[PlannedJob]:
        if (count := math.prod(len(override.values) for override in overrides.values())) > MOST_JOBS:
            raise BadInput(
                f"That makes {count:,} jobs; the limit is {MOST_JOBS:,}. Sweep fewer values, or split the sweep."
            )
        swept = [key for key, override in overrides.items() if override.swept]
        steps, jobs = overrides[STEP].values if STEP in swept else [], []
        for combination in itertools.product(*(override.values for override in overrides.values())):
            values = dict(zip(overrides, combination, strict=True))
            jobs.append(
                PlannedJob({key: values[key] for key in swept} | labels, self.settings(values, steps), experiment)
            )
        return jobs

    def launcher(self) -> dict[str, Any]:
        return dict(_container(self.hydra.launcher))


def _resolved(config: dict[str, Any]) -> dict[str, Any]:
    """With each ${…} replaced, except in the name of a file that exists."""
    flat = {
        key: value
        for key, value in flatten(config).items()
        if "${" in str(value) and not (isinstance(value, str) and len(value) < 250 and Path(value).is_file())
    }
    if flat:
        tree = OmegaConf.create(config)
        for key in flat:
            try:
                value = OmegaConf.select(tree, key, throw_on_missing=True)
                assign(config, key, _container(value, resolve=True) if OmegaConf.is_config(value) else value)
            except OmegaConfBaseException as error:
                raise BadInput(f"{key}={flat[key]} cannot be worked out: {str(error).splitlines()[0]}") from None
    return config
