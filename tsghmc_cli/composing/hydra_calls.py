"""Calls into Hydra and OmegaConf, with their errors in the user's terms."""

import contextlib
import math
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings.schema import assign, flatten

_LONGEST_PATH = 250
_RESOLVERS = ("power", "now", "hydra", "python_version")  # ours, and those that Hydra registers
_ONE_THREAD_AT_A_TIME = threading.RLock()  # Hydra and OmegaConf keep their state for the whole process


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


def composed(overrides: list[str], config_dirs: list[str]) -> DictConfig:
    """The whole configuration, with Hydra's own node."""
    try:
        with hydra_session(), warnings.catch_warnings(action="ignore"):
            return compose("config", [*overrides, _search_path(config_dirs)], return_hydra_config=True)
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError, RecursionError) as error:
        raise BadInput(_explain(error)) from None


def files_of_group(group: str, overrides: list[str], config_dirs: list[str]) -> list[str]:
    """The names of the group's files that make up the configuration: the chosen one last, after those it inherits."""
    with hydra_session() as hydra, warnings.catch_warnings(action="ignore"):
        listed = hydra.config_loader.compute_defaults_list(
            "config", [*overrides, _search_path(config_dirs)], RunMode.RUN
        )
    paths = [default.config_path for default in listed.defaults]
    return [path.removeprefix(f"{group}/") for path in paths if path.startswith(f"{group}/")]


def _search_path(config_dirs: list[str]) -> str:
    return f"hydra.searchpath=[{','.join(quoted(f'file://{folder}') for folder in config_dirs)}]"


def as_plain(node: Any) -> Any:
    return OmegaConf.to_container(node)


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
