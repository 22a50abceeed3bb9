"""The settings under `hydra`, which we must honour or refuse ourselves since Hydra does not run the command."""

from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tsghmc_cli.composing.hydra_calls import as_plain, our_resolvers
from tsghmc_cli.messages import BadInput, log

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


def refuse_unsupported(hydra: Any, words: list[str]) -> None:
    """Refuse what would change the jobs or their folders. Say of the rest that it has no effect."""
    node = as_plain(hydra)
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


def folder_template(hydra: Any, modes: list[str]) -> tuple[str, str] | None:
    """The first key that chooses the result folder, and its value before interpolation. None if neither is set."""
    node = as_plain(hydra)
    for mode in modes:
        if node[mode]["dir"] != _USUAL_FOLDERS[mode]:
            return f"hydra.{mode}.dir", str(node[mode]["dir"])
    return None


def interpolated_folder(key: str, template: str, hydra: Any, settings: dict[str, Any], words: list[str]) -> str:
    """`settings` are the first job's, and `words` the overrides, from which Hydra makes a job's override_dirname."""
    node = as_plain(hydra)
    node["job"]["override_dirname"] = ",".join(sorted(words))
    tree = OmegaConf.create(settings | {"hydra": node})
    try:
        with our_resolvers():
            OmegaConf.register_new_resolver("hydra", lambda path: OmegaConf.select(tree.hydra, path), replace=True)
            return str(OmegaConf.select(tree, key, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise BadInput(f"{key}={template} cannot be worked out: {str(error).splitlines()[0]}") from None
