"""The files of the configuration groups, in the package and in a user's folders."""

import importlib.resources
from pathlib import Path

from tsghmc_cli.messages import BadInput

CONF = Path(str(importlib.resources.files("tsghmc_cli.conf")))
GROUPS = {"problem": "Problems", "algorithm": "Algorithms", "hparams": "Presets", "experiment": "Experiments"}


def choices(group: str, config_dirs: list[str]) -> dict[str, Path]:
    """The group's files, by name."""
    found: dict[str, Path] = {}
    for folder in (CONF, *map(Path, config_dirs)):
        for path in sorted((folder / group).glob("*.yaml")):
            first = found.setdefault(path.stem, path)
            if not first.samefile(path):
                raise BadInput(f"{path} has the name of {first}, and Hydra would ignore it. Rename it.")
    return found


def listing(config_dirs: list[str]) -> str:
    """What `tsghmc list` prints."""
    sections = []
    for group, title in GROUPS.items():
        lines = [f"  {name:<27}{_description(path)}" for name, path in choices(group, config_dirs).items()]
        sections.append("\n".join([f"{title} ({group}=NAME)", *lines]))
    return "\n\n".join(sections)


def _description(path: Path) -> str:
    """A file's first comment."""
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines()[:2]:
        if line.startswith("#") and "@package" not in line:
            return line[1:].strip()
    return ""
