"""Generated NumPyro models, each with its log density written out in SciPy.

A part takes a generator, and gives its piece of the model and of the density. Both are given `mu` and `scale`.
"""

import itertools

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import factor, handlers, plate, sample
from numpyro.contrib.control_flow import scan
from scipy.special import logsumexp
from scipy.stats import bernoulli, binom, halfnorm, norm


def entries(values, name, count):
    return np.array([values[f"{name}[{k}]"] for k in range(count)])


def masked_plate(rng, fixed):
    y, is_kept, weight = rng.normal(size=4), rng.random(4) < 0.7, rng.uniform(0.5, 2)

    def model(mu, scale):
        with plate("rows", 4):
            x = sample("x", dist.Normal(mu, scale))
            with handlers.mask(mask=is_kept), handlers.scale(scale=weight):
                sample("y", dist.Normal(x, 1), obs=y)

    def density(values, mu, scale):
        x = entries(values, "x", 4)
        return norm.logpdf(x, mu, scale).sum() + weight * norm.logpdf(y, x)[is_kept].sum()

    return model, density


def non_centred(rng, fixed):
    y, width, is_early = rng.normal(size=3), rng.uniform(0.5, 2), rng.random() < 0.5

    def model(mu, scale):
        own = sample("own", dist.HalfNormal(scale)) if is_early else None
        z = sample("z", dist.Normal(0, width).expand([3]))
        own = own if is_early else sample("own", dist.HalfNormal(scale))
        sample("shifted", dist.Normal(mu + z * own * scale, 1), obs=y)

    def density(values, mu, scale):
        z, own = entries(values, "z", 3), values["own"]
        return halfnorm.logpdf(own, 0, scale) + np.sum(norm.logpdf(z, 0, width) + norm.logpdf(y, mu + z * own * scale))

    return model, density


def imputed(rng, fixed):
    y, is_seen = rng.normal(size=3), np.array([True, False, True])
    fixed += ["gaps_unobserved[0]", "gaps_unobserved[2]", *(f"gaps[{k}]" for k in range(3))]

    def model(mu, scale):
        with plate("visits", 3):
            sample("gaps", dist.Normal(mu, scale), obs=y, obs_mask=is_seen)

    return model, lambda values, mu, scale: norm.logpdf([y[0], values["gaps[1]"], y[2]], mu, scale).sum()


def under_handlers(rng, fixed):
    level = rng.normal()

    def inner(mu, scale):
        given = sample("given", dist.Normal(mu, scale))
        factor("tilt", given * sample("w", dist.Normal(given, 1)))

    def density(values, mu, scale):
        return norm.logpdf(level, mu, scale) + norm.logpdf(values["part/w"], level) + level * values["part/w"]

    return handlers.scope(handlers.condition(inner, {"given": level}), "part"), density


def walk(rng, fixed):
    y, widths, reverse = rng.normal(size=4), rng.uniform(0.2, 3, 4), rng.random() < 0.5
    start = np.zeros((), rng.choice(["float32", "float64"]))

    def model(mu, scale):
        def step(last, row):
            here = sample("walk", dist.Normal(last + mu, scale * row[1]))
            sample("seen", dist.Normal(here, 1), obs=row[0])
            return here, None

        scan(step, start, (y, widths), reverse=reverse)

    def density(values, mu, scale):
        x = entries(values, "walk", 4)
        last = np.append(x[1:], 0) if reverse else np.append(0, x[:-1])
        return np.sum(norm.logpdf(x, last + mu, scale * widths) + norm.logpdf(y, x))

    return model, density


def summed_in_a_plate(rng, fixed):
    y, first = rng.normal(size=3), int(rng.integers(-2, 4))
    is_uniform = rng.random() < 0.7

    def model(mu, scale):
        with plate("cases", 3):
            k = sample("k", dist.DiscreteUniform(first, first + 2) if is_uniform else dist.Binomial(2, 0.3))
            sample("case", dist.Normal(mu * k, scale), obs=y)

    def density(values, mu, scale):
        k = np.arange(3) + first * is_uniform
        log_chances = np.full(3, -np.log(3)) if is_uniform else binom.logpmf(k, 2, 0.3)
        return logsumexp(log_chances + norm.logpdf(y[:, None], mu * k, scale), axis=1).sum()

    return model, density


def hidden_states(rng, fixed):
    y, reverse, first = rng.normal(size=4), rng.random() < 0.5, int(rng.integers(3))

    def model(mu, scale):
        def step(state, seen):
            state = sample("state", dist.Bernoulli(jnp.where(state == 1, 0.8, 0.4)))
            shift = sample("shift", dist.DiscreteUniform(first, first + 1))
            sample("signal", dist.Normal(mu * state + shift, scale), obs=seen)
            return state, None

        scan(step, jnp.ones((), jnp.int32), y, reverse=reverse)

    def density(values, mu, scale):
        paths = np.array(list(itertools.product([0, 1], repeat=4)))
        before = np.column_stack([np.ones(16), paths[:, :-1]])
        seen = y[::-1] if reverse else y
        fits = np.logaddexp(*(norm.logpdf(seen, mu * paths + first + k, scale) for k in range(2))) - np.log(2)
        return logsumexp(np.sum(bernoulli.logpmf(paths, np.where(before, 0.8, 0.4)) + fits, axis=1))

    return model, density


PARTS = [masked_plate, non_centred, imputed, under_handlers, walk, summed_in_a_plate, hidden_states]


def generated(seed):
    """A model of two or three parts, whose `fixed` names the reported entries that are no parameters."""
    rng = np.random.default_rng(seed)
    fixed = []
    kinds = [PARTS[k] for k in rng.choice(len(PARTS), rng.integers(2, 4), replace=False)]
    parts = [kind(rng, fixed) for kind in kinds]

    def model():
        mu, scale = sample("mu", dist.Normal(0, 2)), sample("scale", dist.HalfNormal(2))
        for part, _ in parts:
            part(mu, scale)

    def log_density(values):
        mu, scale = values["mu"], values["scale"]
        return norm.logpdf(mu, 0, 2) + halfnorm.logpdf(scale, 0, 2) + sum(part(values, mu, scale) for _, part in parts)

    model.fixed = fixed
    model.has_a_plate_after_a_scan = masked_plate in kinds and not {walk, hidden_states}.isdisjoint(
        kinds[: kinds.index(masked_plate)]
    )
    return model, log_density
