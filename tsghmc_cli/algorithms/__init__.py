"""An algorithm is an integrator, a taming and a kind of gradient."""

import functools
import importlib
import pkgutil
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import Compiled, compile_afresh, compiled
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.compiled.user_files import jitted, load_file
from tsghmc_cli.messages import BadInput, Unsuitable, suggest
from tsghmc_cli.settings.schema import Hparams, Settings
from tsghmc_cli.storage import file_sha256

_REQUIRED = {"integrator": "step", "taming": "tame"}
_OF_INTEGRATORS = ("start", "lead", "velocity", "extra_noise", "needs_objective", "memory", "diffusion")
_NUMBERS = ("step_size", "gamma", "beta", "r", "m", "radius", "wall", "ssav_alpha", "ssav_c", "epsilon")


class Piece:
    """What one integrator or taming file defines, whether it is the package's or a user's."""

    def __init__(self, namespace: dict[str, Any], file: str | None = None) -> None:
        self.namespace, self.file = namespace, file
        self.velocity = bool(namespace.get("velocity", False))
        self.extra_noise = bool(namespace.get("extra_noise", False))
        self.needs_objective = bool(namespace.get("needs_objective", False))
        self.diffusion = bool(namespace.get("diffusion", True))
        self.memory = int(namespace.get("memory", 0))
        self.needs: tuple[str, ...] = tuple(namespace.get("needs", ()))
        self._users_kernels = {
            name: self._compile_users(function)
            for name, function in (jitted(namespace) if file else {}).items()
            if name in ("start", "lead", "step", "tame")
        }

    def _compile_users(self, function: Any) -> Compiled:
        def guarded(s: Chains) -> None:
            try:
                function(s)
            except Exception:
                s.failed = 1

        try:
            function.compile((Chains.numba_type,))
            return compile_afresh(guarded)
        except Exception as error:
            text = re.sub(r"\x1b\[[0-9;]*m|Failed in nopython mode.*\n", "", str(error)).strip()
            place = re.search(r'File "[^"]*", line (\d+):\n(?:.*\n)*?(.*)\n\s*\^', text)
            where = f", line {place[1]}" if place else ""
            line = f"\n    {place[2].strip()}" if place else ""
            cause = text.split("\n\n")[0][:400]
            raise BadInput(f"{self.file}{where}: Numba cannot compile this. {cause}{line}") from error

    def kernel(self, name: str) -> Compiled | None:
        if self.file or name not in self.namespace:
            return self._users_kernels.get(name)
        return compiled(self.namespace[name])

    def remark(self, hook: str, *arguments: Any) -> str | None:
        """What the file's optional `refusal` or `review` function has to say."""
        return self.namespace[hook](*arguments) if hook in self.namespace else None


def built_in(kind: str) -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / f"{kind}s")])]


@functools.lru_cache(maxsize=32)
def _users_piece(kind: str, path: str, content: str) -> Piece:
    namespace = load_file(path)
    if not callable(namespace.get(_REQUIRED[kind])):
        raise BadInput(f"{path} must define {_REQUIRED[kind]}(s) to serve as algorithm.{kind}.")
    return Piece(namespace, path)


def piece(kind: str, name: str) -> Piece:
    if name.endswith(".py"):
        if not Path(name).is_file():
            raise BadInput(f"algorithm.{kind}: there is no file {name}. Give its path from the working folder.")
        return _users_piece(kind, name, file_sha256(name))
    if name not in built_in(kind):
        raise BadInput(f"Unknown algorithm.{kind} {name}. {suggest(name, built_in(kind))} A .py file also works.")
    return Piece(vars(importlib.import_module(f"{__name__}.{kind}s.{name}")))


@dataclass(frozen=True)
class Algorithm:
    integrator: Piece
    taming: Piece
    gradient: str
    hparams: Hparams

    @classmethod
    def of(cls, settings: Settings) -> "Algorithm":
        chosen = settings.algorithm
        pieces = piece("integrator", chosen.integrator), piece("taming", chosen.taming)
        misplaced = [name for name in _OF_INTEGRATORS if name in pieces[1].namespace]
        if misplaced and chosen.taming != chosen.integrator:
            raise BadInput(
                f"{chosen.taming} defines {misplaced[0]}, which only an integrator can. A taming is a function of θ "
                "and the gradient; move whatever else it needs into the integrator's step(s)."
            )
        missing = [f"hparams.{key}" for p in pieces for key in p.needs if getattr(settings.hparams, key) is None]
        if missing:
            raise Unsuitable(
                f"{chosen.name} needs {' and '.join(missing)}, and no safe default is known for "
                f"{settings.problem['name']}. Set them; docs/algorithms.md says how to choose."
            )
        return cls(*pieces, settings.gradient, settings.hparams)

    def configure(self, s: Chains) -> None:
        for name in _NUMBERS:
            setattr(s, name, getattr(self.hparams, name) or 0.0)
        s.taming_level = self.hparams.level
        s.semi_implicit = self.hparams.update == "semi_implicit"

    def tamed(self, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The drift G for gradients at points, each a row."""
        s = Chains.holding(points)
        s.gradient[:, : len(points)] = gradients.T
        s.noise = s.extra_noise = aligned(s.dim, s.lanes)  # a user's taming may read them
        s.memory = aligned(self.integrator.memory * s.dim, s.lanes)
        self.configure(s)
        tame = self.taming.kernel("tame")
        assert tame is not None
        tame(s)
        return np.array(s.drift[:, : len(points)].T)
