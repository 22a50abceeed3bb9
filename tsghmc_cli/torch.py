"""tSGHMC and TUSLA as PyTorch optimisers. This file needs only PyTorch. See docs/optimisers.md."""

import collections
import concurrent.futures
import copy
import math
import random
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid
from torch.optim.optimizer import ParamsT

Group = dict[str, Any]
Tensors = list[Tensor]

_CHECK_EVERY = 20  # steps, for the warnings
_LONGEST_STREAM = 2**44  # of seeds. Two explicit ones start this near each other once in 100,000 pairs
_LABELS = {"params", "param_names", "name", "initial_lr", "max_lr", "min_lr", "swa_lr"}  # which schedulers may set
_PIECE = 2**18  # numbers whose noise one thread draws at a time
_SEED_STRIDE = 0x9E3779B97F4A7C15  # odd, so that even the CPU's 32-bit seeds come round only after 2³² draws
_ABOVE_0 = ("a number above 0", lambda x: not isinstance(x, str) and x > 0)
_AT_LEAST_0 = ("a finite number of 0 or more", lambda x: not isinstance(x, str) and 0 <= x < math.inf)
_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "lr": _AT_LEAST_0,
    "gamma": _ABOVE_0,
    "beta": _ABOVE_0,
    "r": _AT_LEAST_0,
    "m": _AT_LEAST_0,
    "taming_level": ('"auto" or a number above 0', lambda x: x == "auto" or _ABOVE_0[1](x)),
    "taming": ('"tsghmc", "clip" or "none"', lambda x: x in ("tsghmc", "clip", "none")),
    "maximize": ("True or False", lambda x: isinstance(x, bool)),
    "update": ('"semi_implicit" or "explicit"', lambda x: x in ("semi_implicit", "explicit")),
}


class _Tamed(torch.optim.Optimizer):
    """What the two share. A subclass gives the factor by which taming multiplies the gradient, and the move."""

    _REMEDY: str
    _last_factors: Sequence[Tensor] = ()  # one for each group
    _asked: tuple[Tensor, Any] | None = None  # a copy that is on its way from the device, and the event of its arrival
    _first_seed: int | None = None  # of the stream that an explicit seed starts
    _needs_a_seed = False  # in a process group
    _steps = 0
    _warned: frozenset[str] = frozenset()

    def __init__(self, params: ParamsT, defaults: Group, seed: int | None) -> None:
        super().__init__(params, defaults | {"maximize": False})
        self._first_seed = None if seed is None else random.Random(int(seed)).getrandbits(62)
        # The noise depends on this count alone, so a saved state goes on to the same bits.
        self.param_groups[0]["noise_seed"] = self._first_seed
        self._needs_a_seed = seed is None
        if any(math.isfinite(group["beta"]) for group in self.param_groups):
            self._seeds(0)

    def add_param_group(self, param_group: Group) -> None:
        settings = self.defaults | param_group
        for name in self.defaults.keys() & _RULES.keys():
            wanted, holds = _RULES[name]
            if not holds(settings[name]):
                raise ValueError(f"{name} must be {wanted}, not {settings[name]!r}.")
        if settings.get("weight_decay"):
            raise ValueError("weight_decay is not supported. Add the penalty to the loss.")
        if unknown := sorted(settings.keys() - self.defaults.keys() - _LABELS - {"weight_decay", "noise_seed"}):
            raise ValueError(f"A parameter group cannot set {unknown[0]}. It may set {', '.join(self.defaults)}.")
        _rate(settings)
        super().add_param_group(param_group)

    @torch.compiler.disable  # a compiled step would keep one draw of the noise
    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Move the parameters by one step, from their gradients.

        Args:
            closure: A function that computes the loss and its gradients, if they are not there yet.

        Returns:
            What `closure` returned, or None.
        """
        with torch.enable_grad():
            loss = closure() if closure else None
        params = [p for group in self.param_groups for p in group["params"]]
        if any(p.grad.is_sparse or p.is_complex() for p in params if p.grad is not None):
            raise ValueError("Sparse or complex gradients are not supported. Use dense, real parameters.")
        is_captured = params[0].is_cuda and torch.cuda.is_current_stream_capturing()
        if is_captured and any(math.isfinite(group["beta"]) for group in self.param_groups):
            raise RuntimeError("A CUDA graph would replay one draw of the noise. Call step() outside the graph.")
        self._last_factors = self._factors([p for p in params if p.is_floating_point()])
        for group, factor in zip(self.param_groups, self._last_factors, strict=True):
            alike = collections.defaultdict(list)
            for p in group["params"]:
                if p.grad is not None:
                    alike[p.device, p.dtype].append(p)
            for (device, _), batch in alike.items():
                self._step_alike(batch, group, factor.to(device, _wide(batch[0])))
        self._steps += 1
        if not is_captured:
            self._watch()
        return loss

    def diagnostics(self) -> dict[str, float]:
        """Describe the last step, and warn if taming dominates or a weight is not finite.

        Returns:
            `taming_factor`, by which the step multiplied the gradient, and `temperature`, which should be 1/β.
        """
        self._warn(self._readings().tolist())
        factor = min(map(float, self._last_factors), default=1.0)
        return {"taming_factor": factor, "temperature": self._temperature(factor)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on from a saved state. Its noise goes on too, unless this optimiser was given another `seed` than it had.

        Args:
            state_dict: From `state_dict()`. It is copied, and stays in float32 where the weights have 16 bits.
        """
        first = state_dict["param_groups"][0]
        if "noise_seed" not in first or ("gamma" in first) != ("gamma" in self.defaults):
            raise ValueError("That state is from another kind of optimiser.")
        if math.isfinite(self.param_groups[0]["beta"]) and not math.isfinite(first["beta"]):
            raise ValueError(
                "That state has beta=inf, so loading it would turn this optimiser's noise off. To sample from trained "
                "weights, load only the model's state. To resume the training, make the optimiser with beta=inf."
            )
        own, theirs = self.param_groups[0]["noise_seed"], first["noise_seed"]
        super().load_state_dict(state_dict)
        is_a_fork = self._first_seed is not None and not 0 <= (theirs or -1) - self._first_seed < _LONGEST_STREAM
        self.param_groups[0]["noise_seed"] = own if is_a_fork or theirs is None else theirs
        saved = copy.deepcopy(state_dict["state"])
        for group, saved_group in zip(self.param_groups, state_dict["param_groups"], strict=True):
            for p, key in zip(group["params"], saved_group["params"], strict=True):
                if key in saved:
                    self.state[p] = {name: tensor.to(p.device) for name, tensor in saved[key].items()}

    def _step_alike(self, params: Tensors, group: Group, factor: Tensor) -> None:
        """Parameters with gradients, on one device and of one type."""
        theta = params
        if params[0].dtype != factor.dtype:  # 16 bits would round small steps away, so what they miss is carried on
            theta = self._buffers(params, "remainder")
            torch._foreach_add_(theta, params)
        gradients = [p.grad if theta is params else p.grad.to(factor.dtype) for p in params]
        self._move(params, theta, torch._foreach_neg(gradients) if group.get("maximize") else gradients, factor, group)
        if theta is not params:
            torch._foreach_copy_(params, theta)
            torch._foreach_sub_(theta, params)

    def _buffers(self, params: Tensors, name: str) -> Tensors:
        for p in params:
            if name not in self.state[p]:
                self.state[p][name] = torch.zeros_like(p, dtype=_wide(p))
        return [self.state[p][name] for p in params]

    def _add_noise(self, tensors: Tensors, variance: float) -> None:
        """A CPU generator uses one core, so each piece of a tensor gets its own, and threads share them out."""
        if not variance:
            return
        if not tensors[0].is_cpu:  # where each call costs more than its numbers, so all are drawn in one
            generator = torch.Generator(tensors[0].device).manual_seed(self._seeds(1)[0] * _SEED_STRIDE % 2**64)
            flat = tensors[0].new_empty(sum(each.numel() for each in tensors)).normal_(generator=generator)
            torch._foreach_add_(
                tensors, torch._utils._unflatten_dense_tensors(flat, tensors), alpha=math.sqrt(variance)
            )
            return

        def add(piece: Tensor, seed: int) -> None:
            generator = torch.Generator(piece.device).manual_seed(seed * _SEED_STRIDE % 2**64)
            piece.add_(torch.empty_like(piece).normal_(0, math.sqrt(variance), generator=generator))

        pieces = [torch.atleast_1d(each.detach()) for each in tensors]
        is_long = sum(each.numel() for each in tensors) > _PIECE
        if is_long:
            pieces = [piece for each in pieces for piece in each.chunk(1 + each.numel() // _PIECE)]
        seeds = self._seeds(len(pieces))
        with concurrent.futures.ThreadPoolExecutor(torch.get_num_threads()) as pool:
            list((pool.map if is_long else map)(add, pieces, seeds))

    def _seeds(self, count: int) -> range:
        """The next of the stream."""
        distributed = torch.distributed
        if (
            self._needs_a_seed
            and distributed.is_available()
            and distributed.is_initialized()
            and distributed.get_world_size() > 1
        ):
            raise ValueError(
                "In a process group, the noise needs a seed. Give every replica of one model the same, such as seed=0, "
                "and separate chains their own, such as seed=rank."
            )
        group = self.param_groups[0]
        first = int(torch.randint(2**62, (), device="cpu")) if group["noise_seed"] is None else group["noise_seed"]
        group["noise_seed"] = first + count
        return range(first, first + count)

    def _readings(self) -> Tensor:
        """The largest weight's size, and then each group's last factor."""
        params = [
            p.detach() for group in self.param_groups for p in group["params"] if p.is_floating_point() and p.numel()
        ]
        sizes = [each.to(params[0].device) for each in torch._foreach_norm(params, math.inf)]
        return torch.stack([torch.stack(sizes).max(), *self._last_factors])

    def _watch(self) -> None:
        """It asks for a copy of the readings, and looks at it in a later step, once it has come. So it never waits."""
        if self._asked is None and self._steps % _CHECK_EVERY == 0 and not (readings := self._readings()).is_meta:
            copied = readings.to("cpu", non_blocking=True)
            event = None if readings.is_cpu else torch.accelerator.current_stream(readings.device).record_event()
            self._asked = (copied, event)
        if self._asked and (self._asked[1] is None or self._asked[1].query()):
            readings, self._asked = self._asked[0], None
            self._warn(readings.tolist())

    def _warn(self, readings: list[float]) -> None:
        """Once of each kind."""
        largest, *factors = readings
        found = {}
        if not math.isfinite(largest):
            found["lost"] = "Some weights are no longer finite. Start again with a lower lr."
        for group, factor in zip(self.param_groups, factors if not found else (), strict=False):
            samples = math.isfinite(group["beta"])
            if factor < (0.9 if samples else 0.25):
                effect = f"the chain runs {1 / max(factor, 1e-300):.3g} times too hot" if samples else "training slows"
                found["tamed"] = (
                    f"Taming dominates: it multiplies the gradient by {factor:.2g}, so {effect}. {self._REMEDY}"
                )
        for kind in found.keys() - self._warned:
            self._warned |= {kind}
            warnings.warn(found[kind], stacklevel=3)

    def _factors(self, params: Tensors) -> Tensors:
        """One for each group."""
        raise NotImplementedError

    def _move(self, params: Tensors, theta: Tensors, gradients: Tensors, factor: Tensor, group: Group) -> None:
        """Change `theta`, which holds the values of `params`."""
        raise NotImplementedError

    def _temperature(self, factor: float) -> float:
        raise NotImplementedError


class TSGHMC(_Tamed):
    """Tamed stochastic gradient Hamiltonian Monte Carlo. With λ = `lr`, H the gradient and ξ standard normal:

        G = mθ + (H − mθ) / √(1 + |θ|^(4r) / L)     or, with taming="clip",  G = H / √(1 + |H|² / L²)
        ν ← ν − λ(γν + G) + √(2λγ/β) ξ
        θ ← θ + λν                                  with the new ν, or the old one if update="explicit"

    Norms are over all parameters. SGD with rate η and momentum μ is lr = √η and gamma = (1 − μ)/√η.

    Args:
        params: The parameters, or groups of them. A group may set `maximize`, and every keyword but `seed`.
        lr: The step size λ.
        gamma: The friction γ. λγ must be below 2.
        beta: The inverse temperature β. A finite one samples exp(−β × loss), and infinity minimises without noise.
        r: The exponent of the taming. It suits a gradient that grows as |θ|^(2r+1).
        m: The part mθ of the gradient that is not tamed. Above 0 it moves the minimum.
        taming_level: L. "auto" is 100 d^(2r) for d weights, and with "clip" it is the larger of 1 and 10√(d/β).
        taming: "tsghmc", "clip" or "none".
        update: "semi_implicit", or "explicit" for the paper's printed order, which is less stable.
        seed: Of the noise. None takes one from PyTorch's generator. In a process group it must be given.

    Examples:
        >>> import torch
        >>> from tsghmc_cli.torch import TSGHMC
        >>> x = torch.zeros(1, requires_grad=True)
        >>> optimizer = TSGHMC([x], lr=0.1)
        >>> for _ in range(200):
        ...     optimizer.zero_grad()
        ...     ((x - 3) ** 2).sum().backward()
        ...     optimizer.step()
        >>> round(x.item(), 2), round(optimizer.diagnostics()["taming_factor"], 2)
        (3.0, 0.96)

    References:
        Wang and Zhang, arXiv 2607.14862.
    """

    _REMEDY = "Raise taming_level."

    def __init__(
        self,
        params: ParamsT,
        lr: float,
        *,
        gamma: float = 1.0,
        beta: float = math.inf,
        r: float = 0.5,
        m: float = 0.0,
        taming_level: float | str = "auto",
        taming: str = "tsghmc",
        update: str = "semi_implicit",
        seed: int | None = None,
    ) -> None:
        tamings = {"r": r, "m": m, "taming_level": taming_level, "taming": taming}
        super().__init__(params, {"lr": lr, "gamma": gamma, "beta": beta, "update": update} | tamings, seed)

    def _factors(self, params: Tensors) -> Tensors:
        tamings = {group["taming"] for group in self.param_groups}
        norm = _norm(params if "tsghmc" in tamings else [], params[0])
        gradient_norm = _norm([p.grad for p in params if p.grad is not None and "clip" in tamings], params[0])
        dim = sum(p.numel() for p in params)
        factors = []
        for group in self.param_groups:  # in logarithms, since a power of a norm overflows long before the factor does
            level, r = group["taming_level"], group["r"]
            if group["taming"] == "clip":
                level = max(1.0, 10 * math.sqrt(dim / group["beta"])) if level == "auto" else level
                log_excess = 2 * (gradient_norm.log() - math.log(level))
            else:
                log_level = math.log(100) + 2 * r * math.log(dim) if level == "auto" else math.log(level)
                log_excess = torch.xlogy(4 * r, norm) - log_level
            factors.append(torch.ones_like(norm) if group["taming"] == "none" else (logsigmoid(-log_excess) / 2).exp())
        return factors

    def _move(self, params: Tensors, theta: Tensors, gradients: Tensors, factor: Tensor, group: Group) -> None:
        lr, gamma = _rate(group), group["gamma"]
        velocity = self._buffers(params, "velocity")
        old_velocity = [each.clone() for each in velocity] if group["update"] == "explicit" else None
        torch._foreach_mul_(velocity, 1 - lr * gamma)
        _add_product(velocity, -lr, factor, gradients)
        if group["m"] and group["taming"] == "tsghmc":
            _add_product(velocity, -lr * group["m"], 1 - factor, theta)
        self._add_noise(velocity, 2 * lr * gamma / group["beta"])
        torch._foreach_add_(theta, old_velocity or velocity, alpha=lr)

    def _temperature(self, factor: float) -> float:
        velocity = [state["velocity"] for state in self.state.values() if "velocity" in state]
        return float(_norm(velocity, velocity[0])) ** 2 / sum(each.numel() for each in velocity) if velocity else 0.0


class TUSLA(_Tamed):
    """The tamed unadjusted stochastic Langevin algorithm. With λ = `lr`, H the gradient and ξ standard normal:

        θ ← θ − λH / (1 + √λ |θ|^(2r)) + √(2λ/β) ξ

    Args:
        params: The parameters, or groups of them. A group may set `maximize`, and every keyword but `seed`.
        lr: The step size λ.
        beta: The inverse temperature β. A finite one samples exp(−β × loss), and infinity minimises without noise.
        r: The exponent of the taming. It suits a gradient that grows as |θ|^(2r+1).
        seed: Of the noise. None takes one from PyTorch's generator. In a process group it must be given.

    Examples:
        >>> import torch
        >>> from tsghmc_cli.torch import TUSLA
        >>> x = torch.zeros(1, requires_grad=True)
        >>> optimizer = TUSLA([x], lr=0.1)
        >>> for _ in range(200):
        ...     optimizer.zero_grad()
        ...     ((x - 3) ** 2).sum().backward()
        ...     optimizer.step()
        >>> round(x.item(), 2), round(optimizer.diagnostics()["taming_factor"], 2)
        (3.0, 0.51)

    References:
        Lovas and others, arXiv 2006.14514.
    """

    _REMEDY = "Lower r."

    def __init__(
        self, params: ParamsT, lr: float, *, beta: float = math.inf, r: float = 0.5, seed: int | None = None
    ) -> None:
        super().__init__(params, {"lr": lr, "beta": beta, "r": r}, seed)

    def _factors(self, params: Tensors) -> Tensors:
        norm = _norm(params, params[0])
        return [1 / (1 + math.sqrt(_rate(group)) * norm ** (2 * group["r"])) for group in self.param_groups]

    def _move(self, params: Tensors, theta: Tensors, gradients: Tensors, factor: Tensor, group: Group) -> None:
        _add_product(theta, -_rate(group), factor, gradients)
        self._add_noise(theta, 2 * _rate(group) / group["beta"])

    def _temperature(self, factor: float) -> float:
        """It has no velocity to measure. A drift that is too weak by a factor acts as that much more heat."""
        return 1 / self.param_groups[0]["beta"] / max(factor, 1e-300)


def _rate(group: Group) -> float:
    """λ. A scheduler may have rounded it to below 0, or raised it too far."""
    rate = max(0.0, float(group["lr"]))
    if rate * group.get("gamma", 0) >= 2:
        raise ValueError(f"lr × gamma must be below 2, or the velocity grows without bound. lr is {rate:g}.")
    return rate


def _add_product(sums: Tensors, number: float, factor: Tensor, terms: Tensors) -> None:
    if factor.is_cpu:  # where a temporary would cost more than the rest of the step
        torch._foreach_addcmul_(sums, terms, [factor] * len(sums), value=number)
    else:
        torch._foreach_add_(sums, torch._foreach_mul(terms, factor), alpha=number)


def _wide(tensor: Tensor) -> torch.dtype:
    return torch.promote_types(tensor.dtype, torch.float32)


def _norm(tensors: Tensors, like: Tensor) -> Tensor:
    """Over all of them, on the device of `like`."""
    dtype = torch.float64 if any(each.dtype == torch.float64 for each in tensors) else torch.float32
    norms = torch._foreach_norm(tensors, 2, dtype=dtype) if tensors else [like.new_zeros((), dtype=dtype)]
    return torch.linalg.vector_norm(torch.stack([each.to(like.device) for each in norms]))
