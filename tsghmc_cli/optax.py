"""tSGHMC and TUSLA as Optax transformations. This file needs only Optax. See docs/optimisers.md."""

import math
import warnings
import zlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

Tree = Any


class TamedState(NamedTuple):
    count: Array
    key: Array
    velocity: Tree  # None for TUSLA
    taming_factor: Array
    is_dominated: Array
    temperature: Array


def tsghmc(
    learning_rate: optax.ScalarOrSchedule,
    *,
    gamma: float = 1.0,
    beta: float = math.inf,
    r: float = 0.5,
    m: float = 0.0,
    taming_level: float | str = "auto",
    taming: str = "tsghmc",
    update: str = "semi_implicit",
    seed: int = 0,
) -> optax.GradientTransformation:
    """Tamed stochastic gradient Hamiltonian Monte Carlo. With λ the rate, H the gradient and ξ standard normal:

        G = mθ + (H − mθ) / √(1 + |θ|^(4r) / L)     or, with taming="clip",  G = H / √(1 + |H|² / L²)
        ν ← ν − λ(γν + G) + √(2λγ/β) ξ
        θ ← θ + λν                                  with the new ν, or the old one if update="explicit"

    Norms are over all parameters. SGD with rate η and momentum μ is λ = √η and gamma = (1 − μ)/√η.

    Args:
        learning_rate: The step size λ, or a schedule of it.
        gamma: The friction γ. λγ must be below 2.
        beta: The inverse temperature β. A finite one samples exp(−β × loss), and infinity minimises without noise.
        r: The exponent of the taming. It suits a gradient that grows as |θ|^(2r+1).
        m: The part mθ of the gradient that is not tamed. Above 0 it moves the minimum.
        taming_level: L. "auto" is 100 d^(2r) for d weights, and with "clip" it is the larger of 1 and 10√(d/β).
        taming: "tsghmc", "clip" or "none".
        update: "semi_implicit", or "explicit" for the paper's printed order, which is less stable.
        seed: Of the noise.

    Returns:
        An Optax transformation. Its `update` needs the parameters, and gives whole steps, so it comes last in a chain.

    Examples:
        >>> import jax, jax.numpy as jnp, optax
        >>> from tsghmc_cli.optax import tsghmc
        >>> optimizer = tsghmc(learning_rate=0.1)
        >>> x = jnp.zeros(())
        >>> state = optimizer.init(x)
        >>> for _ in range(200):
        ...     updates, state = optimizer.update(jax.grad(lambda x: (x - 3) ** 2)(x), state, x)
        ...     x = optax.apply_updates(x, updates)
        >>> round(float(x), 2)
        3.0

    References:
        Wang and Zhang, arXiv 2607.14862.
    """
    is_auto = isinstance(taming_level, str)
    _require(taming in ("tsghmc", "clip", "none"), f'taming must be "tsghmc", "clip" or "none", not {taming!r}.')
    _require(update in ("semi_implicit", "explicit"), f'update must be "semi_implicit" or "explicit", not {update!r}.')
    _require(not is_auto or taming_level == "auto", f'taming_level must be "auto" or a number, not {taming_level!r}.')
    _check_signs({"gamma": gamma, "beta": beta, "taming_level": taming_level}, learning_rate=learning_rate, r=r, m=m)
    if isinstance(learning_rate, int | float) and isinstance(gamma, int | float):
        _require(
            learning_rate * gamma < 2, "learning_rate × gamma must be below 2, or the velocity grows. Lower either."
        )

    def factor_of(theta: Tree, gradient: Tree, dim: int) -> Array:
        """In logarithms, since a power of a norm overflows long before the factor does."""
        if taming == "none":
            return jnp.ones(())
        if taming == "clip":
            level = jnp.maximum(1.0, 10 * jnp.sqrt(dim / beta)) if is_auto else taming_level
            log_excess = 2 * (jnp.log(optax.tree.norm(gradient)) - jnp.log(level))
        else:
            log_level = math.log(100) + 2 * r * math.log(dim) if is_auto else jnp.log(taming_level)
            log_excess = jax.scipy.special.xlogy(4.0 * r, optax.tree.norm(theta)) - log_level
        return jnp.exp(jax.nn.log_sigmoid(-log_excess) / 2)

    def step(gradient: Tree, state: TamedState, params: Tree = None) -> tuple[Tree, TamedState]:
        rate, theta = _inputs(learning_rate, state, params)
        dim = max(1, optax.tree.size(theta))
        factor = factor_of(theta, _wide(gradient), dim)
        linear = (1 - factor) * m if taming == "tsghmc" else 0.0
        pushed = jax.tree.map(
            lambda nu, h, x: (nu - rate * (gamma * nu + factor * h + linear * x)).astype(nu.dtype),
            state.velocity,
            _wide(gradient),
            theta,
        )
        velocity = _with_noise(pushed, 2 * rate * gamma, beta, state)
        moving = velocity if update == "semi_implicit" else state.velocity
        updates = jax.tree.map(lambda nu, h: (rate * nu).astype(h.dtype), moving, gradient)
        return updates, _next(state, velocity, factor, beta, optax.tree.norm(velocity, squared=True) / dim)

    return optax.GradientTransformation(lambda params: _start(params, seed, optax.tree.zeros_like(_wide(params))), step)


def tusla(
    learning_rate: optax.ScalarOrSchedule, *, beta: float = math.inf, r: float = 0.5, seed: int = 0
) -> optax.GradientTransformation:
    """The tamed unadjusted stochastic Langevin algorithm. With λ the rate, H the gradient and ξ standard normal:

        θ ← θ − λH / (1 + √λ |θ|^(2r)) + √(2λ/β) ξ

    Args:
        learning_rate: The step size λ, or a schedule of it.
        beta: The inverse temperature β. A finite one samples exp(−β × loss), and infinity minimises without noise.
        r: The exponent of the taming. It suits a gradient that grows as |θ|^(2r+1).
        seed: Of the noise.

    Returns:
        An Optax transformation. Its `update` needs the parameters, and gives whole steps, so it comes last in a chain.

    Examples:
        >>> import jax, jax.numpy as jnp, optax
        >>> from tsghmc_cli.optax import tusla
        >>> optimizer = tusla(learning_rate=0.1)
        >>> x = jnp.zeros(())
        >>> state = optimizer.init(x)
        >>> for _ in range(200):
        ...     updates, state = optimizer.update(jax.grad(lambda x: (x - 3) ** 2)(x), state, x)
        ...     x = optax.apply_updates(x, updates)
        >>> round(float(x), 2)
        3.0

    References:
        Lovas and others, arXiv 2006.14514.
    """
    _check_signs({"beta": beta}, learning_rate=learning_rate, r=r)

    def step(gradient: Tree, state: TamedState, params: Tree = None) -> tuple[Tree, TamedState]:
        rate, theta = _inputs(learning_rate, state, params)
        factor = 1 / (1 + jnp.sqrt(rate) * optax.tree.norm(theta) ** (2 * r))
        moves = _with_noise(jax.tree.map(lambda h: -rate * factor * h, _wide(gradient)), 2 * rate, beta, state)
        updates = jax.tree.map(lambda move, h: move.astype(h.dtype), moves, gradient)
        # It has no velocity to measure. A drift that is too weak by a factor acts as that much more heat.
        return updates, _next(state, None, factor, beta, temperature=1 / (beta * factor))

    return optax.GradientTransformation(lambda params: _start(params, seed, None), step)


def diagnostics(state: Any) -> dict[str, Array]:
    """Describe the last step, and warn if taming dominates. A compiled step cannot warn, so call this outside `jit`.

    Args:
        state: The state of `tsghmc` or `tusla`, or of a chain that holds one of them.

    Returns:
        `taming_factor`, by which the step multiplied the gradient, and `temperature`, which should be 1/β.

    Examples:
        >>> import jax.numpy as jnp
        >>> from tsghmc_cli.optax import diagnostics, tsghmc
        >>> optimizer, x = tsghmc(0.1, taming_level=3), jnp.ones(())
        >>> _, state = optimizer.update(2 * x, optimizer.init(x), x)
        >>> round(float(diagnostics(state)["taming_factor"]), 2)
        0.87
    """
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, TamedState))
    found = [part for part in parts if isinstance(part, TamedState)]
    _require(len(found) == 1, f"That state holds {len(found)} of tsghmc or tusla. Give the part that holds one.")
    own = found[0]
    # Flax wraps each array of an optimiser's state.
    factor, is_dominated, temperature = jax.tree.leaves([own.taming_factor, own.is_dominated, own.temperature])
    if is_dominated.any():
        warnings.warn(
            f"Taming dominates: it multiplies the gradient by {factor.min():.2g}, which slows training and "
            f"overheats sampling. {'Lower r.' if own.velocity is None else 'Raise taming_level.'}",
            stacklevel=2,
        )
    return {"taming_factor": factor, "temperature": temperature}


def _start(params: Tree, seed: int, velocity: Tree) -> TamedState:
    """The noise depends on the names and values at the start too, so that parts and chains do not get the same."""
    key = jax.random.PRNGKey(seed)
    for path, leaf in jax.tree.leaves_with_path(params):
        key = jax.random.fold_in(key, zlib.crc32(jax.tree_util.keystr(path).encode()) >> 1)
        bits = jax.lax.bitcast_convert_type(jnp.ravel(leaf).astype(jnp.float32), jnp.uint32)
        hashes = jax.vmap(jax.random.fold_in, (None, 0))(key, bits)[:, 0]
        key = jax.random.fold_in(key, hashes @ jax.random.bits(key, bits.shape, jnp.uint32))
    one = jnp.ones((), jnp.float32)
    return TamedState(jnp.zeros((), jnp.int32), key, velocity, one, jnp.zeros((), bool), 0 * one)


def _inputs(learning_rate: Any, state: TamedState, params: Tree) -> tuple[Array, Tree]:
    _require(params is not None, "Taming needs the parameters: call update(gradients, state, params).")
    rate = learning_rate(state.count) if callable(learning_rate) else learning_rate
    return jnp.maximum(rate, 0.0), _wide(params)  # a schedule can round to below 0


def _next(state: TamedState, velocity: Tree, factor: Array, beta: float, temperature: Array) -> TamedState:
    is_dominated = factor < jnp.where(jnp.isfinite(beta), 0.9, 0.25)
    factor, temperature = (jnp.asarray(each, jnp.float32) for each in (factor, temperature))
    return TamedState(optax.safe_increment(state.count), state.key, velocity, factor, is_dominated, temperature)


def _with_noise(tree: Tree, variance_at_1: Array, beta: float, state: TamedState) -> Tree:
    if isinstance(beta, float) and beta == math.inf:
        return tree
    noise = optax.tree.random_like(jax.random.fold_in(state.key, state.count), tree)
    return jax.tree.map(lambda x, xi: (x + jnp.sqrt(variance_at_1 / beta) * xi).astype(x.dtype), tree, noise)


def _wide(tree: Tree) -> Tree:
    _require(not any(map(jnp.iscomplexobj, jax.tree.leaves(tree))), "Complex parameters are not supported.")
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.promote_types(jnp.result_type(x), jnp.float32)), tree)


def _check_signs(positive: dict[str, Any], **not_negative: Any) -> None:
    """Schedules and traced values cannot be checked."""
    for name, value in (positive | not_negative).items():
        if isinstance(value, int | float):
            holds, wanted = (value > 0, "above 0") if name in positive else (value >= 0, "0 or more")
            _require(holds, f"{name} must be {wanted}, not {value}.")


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise ValueError(complaint)
