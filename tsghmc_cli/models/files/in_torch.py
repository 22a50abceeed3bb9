"""A file's `loss(module, batch)` and its gradient, for a block of chains at a time. This module needs the extra."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_map
from torch.utils.flop_counter import FlopCounterMode

from tsghmc_cli.compiled.points import Points
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.files.in_python import PythonBackend
from tsghmc_cli.models.files.model_file import FileWithRows
from tsghmc_cli.models.files.torch_module import Tensors
from tsghmc_cli.models.target import OBJECTIVE

_ROWS_AT_ONCE = 1024  # of the whole table, for one chain
_FLOPS_AT_ONCE = 2e8  # of the chains that go together. More would only fill the memory
_SECONDS_A_FLOP = 1e-10  # these two are rough
_SECONDS_A_CALL = 1e-4


class _Loss(torch.nn.Module):
    """So that the loss itself, and not only the forward pass, sees a chain's parameters."""

    def __init__(self, inner: torch.nn.Module, loss: Callable[..., Any]) -> None:
        super().__init__()
        self.inner, self.loss = inner, loss

    def forward(self, batch: Any) -> Any:
        return self.loss(self.inner, batch)


class TorchBackend(PythonBackend):
    def __init__(self, model: FileWithRows) -> None:
        super().__init__(model)
        assert self.file.module and self.file.loss
        self.module = self.file.module
        self._loss = self.file.loss
        self.is_random = True
        self.goes_together = False  # until it has been tried
        with self._running(0), self.file.calling():
            self._try_out()

    def row_seconds(self) -> float:
        return _SECONDS_A_FLOP * self._flops_a_row + _SECONDS_A_CALL / self.model.batch_size

    def serve(self, s: Points) -> None:
        """On the whole table, any dropout has the same masks at every call, so that u is one function."""
        is_whole = s.request == OBJECTIVE or s.exact
        uniforms = None if is_whole else s.current("uniforms")[:, : s.chains].T
        with self.file.code.running(), self._running(0 if uniforms is None else int(uniforms[0, 0] * 2**52)):
            theta = torch.from_numpy(s.by_chain("theta"))
            found = torch.from_numpy(s.by_chain("value" if s.request == OBJECTIVE else "gradient"))
            if is_whole:
                self._on_all_rows_by_parts(theta, found)
            else:
                batches = self._batches(self.model.batches(s))
                self._fill(found, theta, batches, s.batch, has_own_batches=True)

    def works_in_double_precision(self) -> bool:
        """It does not if the loss casts a tensor to a type of its own."""
        with self.module.in_double_precision(), self._running(0), contextlib.suppress(RuntimeError):
            return bool(self._loss(self.module.module, self._first_batch()).dtype == torch.float64)
        return False

    def _on_all_rows_by_parts(self, theta: torch.Tensor, found: torch.Tensor) -> None:
        """Each part is a fixed random sample, as a batch is. Class weights and batch statistics need that."""
        rows = self.model.whole_batch()
        if rows is not None and len(rows) > _ROWS_AT_ONCE:
            rows = np.random.default_rng(0).permutation(rows)
        parts: list[Any] = [None] if rows is None else np.array_split(rows, math.ceil(len(rows) / _ROWS_AT_ONCE))
        found.zero_()
        of_part = torch.empty_like(found)
        for number, part in enumerate(parts):
            self._fill(of_part, theta, self._batches(part), 1 if part is None else len(part), False, seed=number)
            found.add_(of_part, alpha=1 if rows is None else len(part) / len(rows))

    def _fill(
        self, found: torch.Tensor, theta: torch.Tensor, batches: Any, rows: int, has_own_batches: bool, seed: int = 0
    ) -> None:
        """With a value or a gradient for each chain, by the shape of `found`."""
        module = self.module
        wrapped = _Loss(module.module, self._loss)
        sizes = [math.prod(shape) for shape in module.shapes.values()]

        def loss(parameters: Tensors, batch: Any) -> Any:
            return torch.func.functional_call(wrapped, parameters, (batch,)).reshape(())

        function = torch.func.grad(loss) if found.ndim == 2 else loss
        axis = 0 if has_own_batches and batches is not None else None
        randomness = ("different" if has_own_batches else "same") if self.is_random else "error"
        count = max(1, int(_FLOPS_AT_ONCE / max(rows * self._flops_a_row, 1))) if self.goes_together else 1
        count = len(theta) if self.goes_together and module.device.type != "cpu" and has_own_batches else count
        for first in range(0, len(theta), count):
            chains: Any = slice(first, first + count) if count > 1 else first
            flat = theta[chains].to(module.device, module.dtype, memory_format=torch.contiguous_format, copy=True)
            parts = zip(module.shapes.items(), flat.split(sizes, dim=-1), strict=True)
            parameters = {f"inner.{name}": part.reshape(*flat.shape[:-1], *shape) for (name, shape), part in parts}
            batch = (
                batches
                if batches is None
                else tree_map(lambda each, chains=chains: (each if axis is None else each[chains]).clone(), batches)
            )
            if not has_own_batches:
                self._seed(seed)
            if count > 1:
                result = torch.func.vmap(function, (0, axis), randomness=randomness)(parameters, batch)
            else:
                result = self._of_one_chain(parameters, batch, wants_gradient=found.ndim == 2)
            if found.ndim == 2:
                result = torch.cat([each.reshape(*flat.shape[:-1], -1) for each in result.values()], dim=-1)
            found[chains] = result.detach().cpu()

    def _of_one_chain(self, parameters: Tensors, batch: Any, wants_gradient: bool) -> Any:
        """The module's own parameters take the chain's values, so it is right however the loss reaches them."""
        own = [self.module.module.get_parameter(name) for name in self.module.shapes]
        with contextlib.ExitStack() as restore, torch.set_grad_enabled(wants_gradient):
            for each, values in zip(own, parameters.values(), strict=True):
                restore.callback(setattr, each, "data", each.data)
                each.data = values
            value = self._loss(self.module.module, batch).reshape(())
            if not wants_gradient:
                return value.clone()
            gradients = torch.autograd.grad(value, own, materialize_grads=True)
        return {name: each.to_dense() for name, each in zip(parameters, gradients, strict=True)}

    def _batches(self, rows: np.ndarray | None) -> Any:
        """For the file's own `data`, a row is only its number."""
        if rows is None or self.module.data is None:
            return self.module.as_tensors(rows)
        numbers = torch.from_numpy(rows[..., 0].astype(np.int64)).to(self.module.device)
        return tree_map(lambda each: each[numbers], self.module.data)

    def _first_batch(self) -> Any:
        return self._batches(self.model.first_batch())

    def _try_out(self) -> None:
        """One plain call shows the user's errors, what it costs, and whether it draws numbers or changes a buffer."""
        module, path = self.module.module, self.file.path
        buffers = {name: each.clone() for name, each in module.named_buffers()}
        before = self._generator().get_state()
        with FlopCounterMode(display=False) as counter:
            value = self._loss(module, self._first_batch())
        if not torch.is_tensor(value) or value.numel() != 1 or not value.requires_grad:
            raise BadInput(
                f"{path}: loss must return one number, the mean over the batch, as a tensor with a gradient."
            )
        if changed := [
            name for name, each in module.named_buffers() if not torch.equal(each, buffers.get(name, ~each.bool()))
        ]:
            raise BadInput(
                f"{path}: each step would change the buffer {listed(changed, 3)}, which the chains cannot share. Give "
                "batch normalisation track_running_stats=False, put that layer in eval mode, or use GroupNorm."
            )
        self.is_random = not torch.equal(before, self._generator().get_state())
        self._flops_a_row = max(counter.get_total_flops() / self.model.batch_size, self.module.dim / 10)
        if reason := self._why_not_together():
            self.goes_together = False
            self.notes.append(f"The chains run one by one, since torch.func cannot take the loss: {reason}.")

    def _why_not_together(self) -> str | None:
        """torch.func misses a parameter that is reached by a list or a closure, so it is held against single chains."""
        start = self.module.start(np.random.default_rng(0))
        points = torch.from_numpy(start + np.random.default_rng(0).normal(0, 0.01, (2, len(start))))
        first = self._first_batch()
        batches = None if first is None else tree_map(lambda each: torch.stack([each, each]), first)
        together, alone = torch.empty_like(points), torch.empty_like(points)
        self._fill(alone[:1], points[:1], first, 0, has_own_batches=False)
        self.goes_together = True
        try:
            self._fill(points.new_empty(2), points, first, 0, has_own_batches=False)
            self._fill(together, points, batches, 0, has_own_batches=True)
            self._fill(together, points, first, 0, has_own_batches=False)
        except RuntimeError as error:
            return str(error).split(". ")[0].strip()[:160]
        sizes = [math.prod(shape) for shape in self.module.shapes.values()]
        least = 1e-6 * alone[0].norm()
        pairs = zip(together[0].split(sizes), alone[0].split(sizes), strict=True)
        agrees = all((own - true).norm() <= 1e-3 * true.norm() + least for own, true in pairs)
        return None if agrees else "its gradient differs from autograd's"

    def _generator(self) -> Any:
        device = self.module.device
        return (
            torch.default_generator
            if device.type == "cpu"
            else torch.get_device_module(device).default_generators[device.index]
        )

    def _seed(self, seed: int) -> None:
        if self.is_random:
            self._generator().manual_seed(seed)

    @contextlib.contextmanager
    def _running(self, seed: int) -> Iterator[None]:
        """On one thread and with fixed algorithms, so that a run repeats to the bit. The settings come back after."""
        with contextlib.ExitStack() as restore:
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            if self.module.device.type == "cuda":
                restore.enter_context(torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False))
            if self.is_random:
                restore.callback(self._generator().set_state, self._generator().get_state())
            self._seed(seed)
            yield
