"""The kinds of file in a result folder. Each is written whole or not at all, and none is pickled."""

import csv
import io
import json
import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tsghmc_cli.storage import atomic, write_text

# A spreadsheet takes text that begins like this for a formula. A leading apostrophe prevents that.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    pass


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


for _side in (_Loader, _Dumper):  # as in Hydra, and unlike YAML 1.1, 1e-3 is a number
    _side.add_implicit_resolver(
        "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
    )


def _represent_list(dumper: Any, items: list[Any]) -> Any:
    on_one_line = not any(isinstance(item, dict) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, on_one_line)


_Dumper.add_representer(list, _represent_list)


def to_yaml(tree: Mapping[str, Any]) -> str:
    return str(yaml.dump(dict(tree), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110))


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    write_text(folder / "config.yaml", to_yaml(config))


def read_yaml(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from None


def strict(value: Any, key: str = "") -> Any:
    """JSON has no NaN or infinity. A setting that is infinite becomes "inf", and any other such number null."""
    if isinstance(value, Mapping):
        return {str(name): strict(item, str(name)) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist(), key)
    if isinstance(value, list | tuple):
        return [strict(item, key) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "inf" if value == math.inf and key.endswith(("beta", "taming_level")) else None
    return value


def write_json(path: Path, tree: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(strict(tree), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if FORMULA.match(value) else value
    is_missing = value is None or value != value
    return "" if is_missing else value


def write_csv(path: Path, columns: Any) -> None:
    """From a mapping of names to columns, or a DataFrame. Numbers keep all their digits."""
    names = list(columns)
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, names))
        cells = [columns[name].tolist() if hasattr(columns[name], "tolist") else columns[name] for name in names]
        writer.writerows(zip(*(map(_cell, column) for column in cells), strict=True))
        text.detach()


def as_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """As `np.savez` does, which cannot take a site named file."""
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)
