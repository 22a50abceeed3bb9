"""The PyTorch module of a model file. θ holds its trainable parameters end to end. This module needs the extra."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_leaves, tree_map

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.files import randomness

Tensors = dict[str, torch.Tensor]


class TorchModule:
    """`make` is the file's `module`, and `calling` goes round any call of the file's functions."""

    def __init__(
        self, namespace: dict[str, Any], path: str, calling: Callable[[], Any], seed: int, device: str
    ) -> None:
        self.make, self.path, self.calling = namespace["module"], path, calling
        self.device = _usable(device)
        self.module = self._made(seed).to(self.device)
        trainable = {name: each for name, each in self.module.named_parameters() if each.requires_grad}
        if not trainable:
            raise BadInput(f"{path}: module() has no parameter that requires a gradient.")
        if odd := [name for name, each in trainable.items() if each.dtype not in (torch.float32, torch.float64)]:
            raise BadInput(f"{path}: {listed(odd)} must be in float32 or float64. Call .float() on the module.")
        self.shapes = {name: list(each.shape) for name, each in trainable.items()}
        self.dim = sum(map(math.prod, self.shapes.values()))
        self.dtype = next(iter(trainable.values())).dtype
        self.data = self._checked(namespace.get("data"))
        self.rows = len(tree_leaves(self.data)[0]) if self.data is not None else 0

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """As the module initialises itself."""
        parameters = dict(self._made(int(rng.integers(2**62))).named_parameters())
        return np.concatenate([parameters[name].detach().cpu().numpy().ravel() for name in self.shapes], dtype=float)

    def as_tensors(self, rows: Any) -> Any:
        """On the device, with floats of the module's own precision."""

        def converted(part: Any) -> torch.Tensor:
            tensor = torch.as_tensor(part.to_numpy() if hasattr(part, "to_numpy") else part).detach()
            return tensor.to(self.device, self.dtype if tensor.is_floating_point() else None)

        return None if rows is None else tree_map(converted, rows)

    def kept(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """module.json and module.npz: all that a chain's θ lacks of a `state_dict`."""
        owners = {each: name for name, each in self.module.named_parameters() if name in self.shapes}
        state = {name: each for name, each in self.module.state_dict(keep_vars=True).items() if torch.is_tensor(each)}
        ties = {name: owners[each] for name, each in state.items() if each in owners and name not in self.shapes}
        fixed = {name: each.detach().cpu() for name, each in state.items() if each not in owners}
        arrays = {
            name: (each.float() if each.dtype == torch.bfloat16 else each).numpy() for name, each in fixed.items()
        }
        return {"shapes": self.shapes, "ties": ties}, arrays

    @contextlib.contextmanager
    def in_double_precision(self) -> Iterator[None]:
        usual = (self.module, self.dtype, self.data)
        self.module, self.dtype = copy.deepcopy(self.module).double(), torch.float64
        self.data = self.as_tensors(self.data)
        try:
            yield
        finally:
            self.module, self.dtype, self.data = usual

    def _made(self, seed: int) -> Any:
        with randomness.global_generators_seeded(seed), self.calling():
            made = self.make()
        if not isinstance(made, torch.nn.Module):
            raise BadInput(f"{self.path}: module() must return a torch.nn.Module, not {type(made).__name__}.")
        if any(map(torch.nn.parameter.is_lazy, made.parameters())):
            raise BadInput(f"{self.path}: module() has lazy layers. Call it on a batch before you return it.")
        return made

    def _checked(self, data: Any) -> Any:
        if data is None:
            return None
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            tensors = self.as_tensors(data)
            if len({len(each) for each in tree_leaves(tensors)}) == 1 and len(tree_leaves(tensors)[0]):
                return tensors
        raise BadInput(
            f"{self.path}: data must be a tensor, or a tuple or a dict of tensors, that have equally many rows. If it "
            "is something else, give it another name."
        )


def _usable(device: str) -> torch.device:
    try:
        return torch.zeros(1, device=device).cpu().new_zeros(1, device=device).device
    except (RuntimeError, AssertionError, NotImplementedError) as error:
        raise BadInput(f"problem.device={device} cannot be used: {str(error).splitlines()[0]}") from None
