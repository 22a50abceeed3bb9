"""Calls into Hydra and OmegaConf, and the settings under `hydra`, with their errors in the user's terms."""

import contextlib
import json
import math
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from tsghmc_cli.cli.catalogue import CONF
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.settings import assign, flatten
from tsghmc_cli.storage import cached

_LONGEST_PATH = 250
_RESOLVERS = ("power", "now", "hydra", "python_version")  # ours, and those that Hydra registers
_ONE_THREAD_AT_A_TIME = threading.RLock()  # Hydra and OmegaConf keep their state for the whole process

_TIME = "${now:%Y-%m-%d}/${now:%H-%M-%S}"
_USUAL_FOLDERS = {"run": f"outputs/{_TIME}", "sweep": f"multirun/{_TIME}"}
_HONOURED = (
    "hydra/launcher",
    "hydra.launcher",
    "hydra.run.dir",
    "hydra.sweep.dir",
    "hydra.sweeper.params",
    "hydra.mode",
)


@contextlib.contextmanager
def keeping_callers_resolvers() -> Iterator[None]:
    """A caller in Python may have resolvers of the same names as Hydra's or ours."""
    registered = BaseContainer._resolvers
    callers = {name: registered[name] for name in _RESOLVERS if name in registered}
    try:
        yield
    finally:
        BaseContainer._resolvers.update(callers)


@contextlib.contextmanager
def our_resolvers() -> Iterator[None]:
    with _ONE_THREAD_AT_A_TIME, keeping_callers_resolvers():
        setup_globals()
        OmegaConf.register_new_resolver("power", math.pow, replace=True)
        try:
            yield
        finally:
            OmegaConf.clear_resolver("power")


@contextlib.contextmanager
def hydra_session() -> Iterator[Any]:
    """Hydra on the package's conf/. A caller's own Hydra, as in a notebook, is put back afterwards."""
    with our_resolvers():
        callers = GlobalHydra.instance().hydra
        GlobalHydra.instance().hydra = None
        try:
            with initialize_config_module("tsghmc_cli.conf", version_base="1.3", job_name="tsghmc"):
                yield GlobalHydra.instance().hydra
        finally:
            GlobalHydra.instance().hydra = callers


def quoted(text: str) -> str:
    """As a value in Hydra's grammar."""
    return "'" + text.replace("\\", "/").replace("'", "\\'").replace("${", "\\${") + "'"


def composed(groups: list[str], hydra_words: list[str], config_dirs: list[str]) -> dict[str, Any]:
    """The whole configuration, with Hydra's own node. The package's own is kept, since composing it is slow."""

    def by_hydra() -> Any:
        try:
            with hydra_session(), warnings.catch_warnings(action="ignore"):
                overrides = [*groups, *hydra_words, _search_path(config_dirs)]
                return OmegaConf.to_container(compose("config", overrides, return_hydra_config=True))
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError, RecursionError) as error:
            raise BadInput(_explain(error)) from None

    if hydra_words or config_dirs:
        return by_hydra()
    key = [groups, hydra.__version__, [path.read_bytes() for path in sorted(CONF.rglob("*.yaml"))]]
    config = json.loads(cached(key, lambda: json.dumps(by_hydra(), default=str).encode()))
    config["hydra"]["runtime"]["cwd"] = os.getcwd()
    return config


def files_of_group(group: str, overrides: list[str], config_dirs: list[str]) -> list[str]:
    """The names of the group's files that make up the configuration: the chosen one last, after those it inherits."""
    with hydra_session() as session, warnings.catch_warnings(action="ignore"):
        listed = session.config_loader.compute_defaults_list(
            "config", [*overrides, _search_path(config_dirs)], RunMode.RUN
        )
    paths = [default.config_path for default in listed.defaults]
    return [path.removeprefix(f"{group}/") for path in paths if path.startswith(f"{group}/")]


def _search_path(config_dirs: list[str]) -> str:
    return f"hydra.searchpath=[{','.join(quoted(f'file://{folder}') for folder in config_dirs)}]"


def resolve(config: dict[str, Any]) -> None:
    """Replace each ${…}, except in the name of a file that exists."""
    pending = {key: value for key, value in flatten(config).items() if "${" in str(value) and not _names_a_file(value)}
    if not pending:
        return
    tree = OmegaConf.create(config)
    for key, written in pending.items():
        try:
            with our_resolvers():
                value = OmegaConf.select(tree, key, throw_on_missing=True)
                if OmegaConf.is_config(value):
                    value = OmegaConf.to_container(value, resolve=True)
        except OmegaConfBaseException as error:
            raise BadInput(f"{key}={written} cannot be worked out: {str(error).splitlines()[0]}") from None
        assign(config, key, value)


def _names_a_file(value: Any) -> bool:
    return isinstance(value, str) and len(value) < _LONGEST_PATH and Path(value).is_file()


def _explain(error: Exception) -> str:
    text = str(error)
    if "submitit" in text.split("\n")[0] and "Could not" in text and "find" in text:
        return 'The Slurm launchers need the slurm extra: pip install ".[slurm]".'
    cause = text.split("Config search path")[0].split("To append")[0] or str(error.__cause__)
    return f"The configuration cannot be composed: {' '.join(cause.split())}"


def refuse_unsupported(node: dict[str, Any], words: list[str]) -> None:
    """Refuse what would change the jobs or their folders. Say of the rest that it has no effect."""
    if node["callbacks"]:
        raise BadInput("hydra.callbacks is not supported. Call tsghmc_cli.run from Python, and act on its result.")
    if not str(node["sweeper"].get("_target_")).endswith(".BasicSweeper"):
        raise BadInput(
            f"hydra/sweeper must be basic, not {node['sweeper'].get('_target_')}. "
            "For a search of your own, call tsghmc_cli.run from Python."
        )
    if node["sweep"]["subdir"] != "${hydra.job.num}":
        raise BadInput("hydra.sweep.subdir is not supported: a job's folder is its number, which sweep.csv explains.")
    if node["job"]["env_set"]:
        raise BadInput("hydra.job.env_set is not supported. Set the variables before the command.")
    keys = [word.lstrip("+~").partition("=")[0] for word in words]
    ignored = [key for key in keys if not key.startswith(_HONOURED)]
    if node["job"]["chdir"]:
        ignored.append("hydra.job.chdir")
    for key in dict.fromkeys(ignored):
        log.warning("%s has no effect on tsghmc.", key)


def folder_template(node: dict[str, Any], modes: list[str]) -> tuple[str, str] | None:
    """The first key that chooses the result folder, and its value before interpolation. None if neither is set."""
    for mode in modes:
        if node[mode]["dir"] != _USUAL_FOLDERS[mode]:
            return f"hydra.{mode}.dir", str(node[mode]["dir"])
    return None


def interpolated_folder(
    key: str, template: str, node: dict[str, Any], settings: dict[str, Any], words: list[str]
) -> str:
    """`settings` are the first job's, and `words` the overrides, from which Hydra makes a job's override_dirname."""
    node["job"]["override_dirname"] = ",".join(sorted(words))
    tree = OmegaConf.create(settings | {"hydra": node})
    try:
        with our_resolvers():
            OmegaConf.register_new_resolver("hydra", lambda path: OmegaConf.select(tree.hydra, path), replace=True)
            return str(OmegaConf.select(tree, key, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise BadInput(f"{key}={template} cannot be worked out: {str(error).splitlines()[0]}") from None
