"""The files of the configuration groups, in the package and in a user's folders."""

from pathlib import Path

import tsghmc_cli.conf
from tsghmc_cli.messages import BadInput

CONF = Path(tsghmc_cli.conf.__file__).parent
GROUPS = {"problem": "Problems", "algorithm": "Algorithms", "hparams": "Presets", "experiment": "Experiments"}


def choices(group: str, config_dirs: list[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for folder in (CONF, *map(Path, config_dirs)):
        for path in sorted((folder / group).glob("*.yaml")):
            if not found.setdefault(path.stem, path).samefile(path):
                raise BadInput(f"{path} has the name of {found[path.stem]}, and Hydra would ignore it. Rename it.")
    return found


def _description(path: Path) -> str:
    """A file's first comment."""
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    return next((line[1:].strip() for line in lines[:2] if line.startswith("#") and "@package" not in line), "")


def listing(config_dirs: list[str]) -> str:
    sections = []
    for group, title in GROUPS.items():
        lines = [f"  {name:<27}{_description(path)}" for name, path in choices(group, config_dirs).items()]
        sections.append("\n".join([f"{title} ({group}=NAME)", *lines]))
    return "\n\n".join(sections)
