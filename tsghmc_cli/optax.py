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

_UNSTABLE = "learning_rate × gamma must be below 2, or the velocity grows. Lower either."


class TamedState(NamedTuple):
    count: Array
    key: Array
    velocity: Tree  # None for TUSLA
    taming_factor: Array
    is_dominated: Array
    temperature: Array
    remainder: Tree  # what rounding to 16 bits has kept from the weights. None for the wider ones
    was_unstable: Array  # at some step, λγ was 2 or more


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
    seed: int | Array | None = None,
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
        seed: Of the noise, as a whole number or a JAX key. A finite β needs one, and each chain its own.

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
    _require_a_seed(beta, seed)
    if isinstance(learning_rate, int | float) and isinstance(gamma, int | float):
        _require(learning_rate * gamma < 2, _UNSTABLE)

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
        updates, state = _rounded(jax.tree.map(lambda nu: rate * nu, moving), gradient, params, state)
        state = state._replace(velocity=velocity, was_unstable=state.was_unstable | (rate * gamma >= 2))
        return updates, _next(state, factor, beta, optax.tree.norm(velocity, squared=True) / dim)

    return optax.GradientTransformation(lambda params: _start(params, seed, optax.tree.zeros_like(_wide(params))), step)


def tusla(
    learning_rate: optax.ScalarOrSchedule, *, beta: float = math.inf, r: float = 0.5, seed: int | Array | None = None
) -> optax.GradientTransformation:
    """The tamed unadjusted stochastic Langevin algorithm. With λ the rate, H the gradient and ξ standard normal:

        θ ← θ − λH / (1 + √λ |θ|^(2r)) + √(2λ/β) ξ

    Args:
        learning_rate: The step size λ, or a schedule of it.
        beta: The inverse temperature β. A finite one samples exp(−β × loss), and infinity minimises without noise.
        r: The exponent of the taming. It suits a gradient that grows as |θ|^(2r+1).
        seed: Of the noise, as a whole number or a JAX key. A finite β needs one, and each chain its own.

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
    _require_a_seed(beta, seed)

    def step(gradient: Tree, state: TamedState, params: Tree = None) -> tuple[Tree, TamedState]:
        rate, theta = _inputs(learning_rate, state, params)
        factor = 1 / (1 + jnp.sqrt(rate) * optax.tree.norm(theta) ** (2 * r))
        moves = _with_noise(jax.tree.map(lambda h: -rate * factor * h, _wide(gradient)), 2 * rate, beta, state)
        updates, state = _rounded(moves, gradient, params, state)
        # It has no velocity to measure. A drift that is too weak by a factor acts as that much more heat.
        return updates, _next(state, factor, beta, temperature=1 / (beta * factor))

    return optax.GradientTransformation(lambda params: _start(params, seed, None), step)


def diagnostics(state: Any) -> dict[str, Array]:
    """Describe the last step, and warn of what has gone wrong. A compiled step cannot, so call this outside `jit`.

    It warns if taming dominates, if a schedule has taken λγ to 2, and if the steps are no longer finite.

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
    readings = [own.taming_factor, own.is_dominated, own.temperature, own.was_unstable]
    factor, is_dominated, temperature, was_unstable = jax.tree.leaves(readings)
    if was_unstable.any():
        warnings.warn(f"The schedule has passed the limit of stability: {_UNSTABLE}", stacklevel=2)
    if not jnp.isfinite(temperature).all():
        warnings.warn("The steps are no longer finite. Start again with a lower learning_rate.", stacklevel=2)
    elif is_dominated.any():
        warnings.warn(
            f"Taming dominates: it multiplies the gradient by {factor.min():.2g}, which slows training and "
            f"overheats sampling. {'Lower r.' if own.velocity is None else 'Raise taming_level.'}",
            stacklevel=2,
        )
    return {"taming_factor": factor, "temperature": temperature}


def _start(params: Tree, seed: Any, velocity: Tree) -> TamedState:
    """The noise depends on the names and values at the start too, so that parts and chains do not get the same."""
    key = jnp.asarray(0 if seed is None else seed)
    key = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    key = key[:2] if key.ndim else jax.random.PRNGKey(seed if isinstance(seed, int) else key)
    for path, leaf in jax.tree.leaves_with_path(params):
        key = jax.random.fold_in(key, zlib.crc32(jax.tree_util.keystr(path).encode()) >> 1)
        bits = jax.lax.bitcast_convert_type(jnp.ravel(leaf).astype(jnp.float32), jnp.uint32)
        hashes = jax.vmap(jax.random.fold_in, (None, 0))(key, bits)[:, 0]
        key = jax.random.fold_in(key, hashes @ jax.random.bits(key, bits.shape, jnp.uint32))
    one = jnp.ones((), jnp.float32)
    remainder = jax.tree.map(lambda x: jnp.zeros_like(x, jnp.float32) if _has_16_bits(x) else None, params)
    no = [jnp.zeros((), bool) for _ in range(2)]  # two arrays, since a caller may donate the state
    return TamedState(jnp.zeros((), jnp.int32), _apart(key, ()), velocity, one, no[0], 0 * one, remainder, no[1])


@jax.custom_batching.custom_vmap
def _apart(keys: Array, witnesses: Any) -> Array:
    """Under `vmap`, each key that repeats an earlier chain's is changed.

    JAX calls the rule below only if an argument is batched, so `witnesses` may hold others that are.
    """
    return keys


@_apart.def_vmap
def _apart_under_vmap(size: int, are_batched: Any, keys: Array, witnesses: Any) -> tuple[Array, bool]:
    keys = keys if are_batched[0] else jnp.broadcast_to(keys, (size, *keys.shape))
    flat = keys.reshape(-1, 2)
    order = jnp.lexsort(flat.T)
    places = jnp.arange(len(flat))
    is_first = (places == 0) | (flat[order] != jnp.roll(flat[order], 1, axis=0)).any(axis=1)
    repeats = jnp.zeros_like(places).at[order].set(places - jax.lax.cummax(jnp.where(is_first, places, 0)))
    # The depth goes in too, or an outer vmap would make the same changes as an inner one.
    others = jax.vmap(lambda key, repeat: jax.random.fold_in(jax.random.fold_in(key, keys.ndim), repeat))(flat, repeats)
    changed = jnp.where(repeats[:, None] > 0, others, flat)
    return _apart(changed.reshape(keys.shape), witnesses), True


def _has_16_bits(x: Any) -> bool:
    return jnp.result_type(x) in (jnp.float16, jnp.bfloat16)


def _rounded(moves: Tree, gradient: Tree, params: Tree, state: TamedState) -> tuple[Tree, TamedState]:
    """The updates, of the gradient's types. What `apply_updates` will round away is carried to the next step."""

    def to_the_type_of(like: Any, x: Array) -> Array:  # XLA may skip a plain cast there and back
        kind = jnp.finfo(jnp.result_type(like))
        return jax.lax.reduce_precision(x, 8, kind.nmant).astype(kind.dtype) if _has_16_bits(like) else x

    def left_over(x: Array, move: Array, update: Array) -> Array | None:
        if not _has_16_bits(x):
            return None
        return (move - (_wide(to_the_type_of(x, _wide(x) + _wide(update))) - _wide(x))).astype(jnp.float32)

    moves = jax.tree.map(lambda move, rest: move if rest is None else move + rest, moves, state.remainder)
    updates = jax.tree.map(lambda move, h: to_the_type_of(h, move).astype(h.dtype), moves, gradient)
    return updates, state._replace(remainder=jax.tree.map(left_over, params, moves, updates))


def _require_a_seed(beta: Any, seed: Any) -> None:
    """A traced β cannot be judged."""
    _require(
        seed is not None or isinstance(beta, jax.core.Tracer) or beta == math.inf,
        "With a finite beta there is noise, which needs a seed. Give each chain its own, such as seed=0 or a JAX key.",
    )


def _inputs(learning_rate: Any, state: TamedState, params: Tree) -> tuple[Array, Tree]:
    _require(params is not None, "Taming needs the parameters: call update(gradients, state, params).")
    rate = learning_rate(state.count) if callable(learning_rate) else learning_rate
    return jnp.maximum(rate, 0.0), _wide(params)  # a schedule can round to below 0


def _next(state: TamedState, factor: Array, beta: float, temperature: Array) -> TamedState:
    is_dominated = factor < jnp.where(jnp.isfinite(beta), 0.9, 0.25)
    factor, temperature = (jnp.asarray(each, jnp.float32) for each in (factor, temperature))
    count = optax.safe_increment(state.count)
    return state._replace(count=count, taming_factor=factor, is_dominated=is_dominated, temperature=temperature)


def _with_noise(tree: Tree, variance_at_1: Array, beta: float, state: TamedState) -> Tree:
    if isinstance(beta, float) and beta == math.inf:
        return tree
    # Chains that share one `init` show themselves only here, by their own gradients or weights.
    traced = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]
    key = _apart(state.key, [jnp.ravel(jax.lax.stop_gradient(leaf))[:0] for leaf in traced]) if traced else state.key
    noise = optax.tree.random_like(jax.random.fold_in(key, state.count), tree)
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
