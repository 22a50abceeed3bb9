"""A PyMC model's density and reported variables, as JAX functions of θ."""

import contextlib
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.arguments import describe_stray
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.latent import centring
from tsghmc_cli.models.latent.coordinates import Latent, Parameterisation, Rewritten
from tsghmc_cli.models.latent.multipliers import find_multipliers
from tsghmc_cli.models.pymc import families
from tsghmc_cli.models.pymc.graphs import as_tensor, in_numpy, parameters_of, replaced, shapes_of
from tsghmc_cli.models.pymc.jax_graph import JaxGraph, NoJaxForm
from tsghmc_cli.models.pymc.snapshot import Snapshot
from tsghmc_cli.models.sites import split
from tsghmc_cli.models.xla import XlaFunction

Outputs = Callable[[str, str], list[Any]]  # by their kind and their variable's name


class PymcCoordinates(Parameterisation):
    """One graph holds all that is needed, so that PyTensor rewrites it once."""

    def __init__(self, snapshot: Snapshot, own_shapes: Mapping[str, list[int]]) -> None:
        self.snapshot = snapshot
        self.model = model = snapshot.frozen
        free = {rv.name: rv for rv in model.free_RVs}
        shapes = shapes_of(
            [
                self._unconstrained(rv) if self._has_unknown_shape(rv) else model.rvs_to_values[rv]
                for rv in free.values()
            ]
        )
        latent = {
            name: Latent(shape, model.rvs_to_transforms[rv] is not None, is_flat=families.is_flat(model, rv))
            for (name, rv), shape in zip(free.items(), shapes, strict=True)
        }
        found = {name: families.family_graph(model, rv, latent[name].shape) for name, rv in free.items()}
        self.families = {name: each for name, each in found.items() if each}
        self.names = list(free)
        self.terms = [each.name for each in (*model.free_RVs, *model.observed_RVs, *model.potentials)]
        self._build_graph(latent)
        self._inspect(latent)
        super().__init__(latent, own_shapes, any(map(families.may_have_several_peaks, free.values())))

    def calling(self) -> contextlib.AbstractContextManager[None]:
        return self.snapshot.calling()

    def energy(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        outputs, x = self._at(theta, setting)
        total = sum(outputs("term", name)[0].sum() for name in self.terms)
        for name, (p, h) in split(setting, self.recentred).items():
            if self.latent[name].multiplier:
                sigma = self._location_and_scale(name, outputs, x)[1]
                total += centring.log_jacobian_of_standard(self.latent[name].scale, sigma, p)
            else:
                total += centring.log_jacobian(self._family(name, outputs), x(name), p, h)
        return -total

    def report(self, theta: Any, setting: Any) -> tuple[list[Any], list[tuple[Any, Any]]]:
        outputs, x = self._at(theta, setting)
        values = {name: outputs("value", name)[0] for name in self.own_shapes}
        values = self.snapshot.formula.shown(values, leading=0) if self.snapshot.formula else values
        return list(values.values()), [self._location_and_scale(name, outputs, x) for name in self.recentred]

    def log_terms(self, theta: Any) -> dict[str, Any]:
        outputs, _ = self._at(theta, self.setting)
        return {name: outputs("term", name)[0] for name in self.terms}

    def rewriting(self, given: Mapping[str, np.ndarray], drawn: Collection[str]) -> Rewritten:
        """A given value's transform may depend on other variables, as a bound does."""
        model, names = self.model, [*given, *drawn]
        shapes = {name: self.shapes[name] for name in drawn}
        with self.calling():
            forward = [
                self._unconstrained(model[name], model[name].type.filter_variable(each)) for name, each in given.items()
            ]
            of_given = JaxGraph.rewritten(model.value_vars, model.replace_rvs_by_values(forward)) if given else None
            generators = [self._unconstrained(model[name]) for name in drawn]

        def at_one(theta: Any, of_drawn: Any) -> list[Any]:
            fixed = split(of_drawn, shapes)

            def x_of(name: str, x: Callable[[str], Any]) -> Any:
                if of_given and name in given:
                    return of_given.at(lambda number: x(self.names[number]))(names.index(name))
                return fixed.get(name)

            outputs, x = self._at(theta, np.full(self.setting.shape, centring.AS_WRITTEN), x_of)
            parts = [self._location_and_scale(n, outputs, x) if n in self.recentred else (x(n), x(n)) for n in names]
            return [jnp.stack([x(name), *each]).reshape(3, -1) for name, each in zip(names, parts, strict=True)]

        with self.calling():
            sizes = [sum(map(math.prod, each.values())) for each in (self.shapes, shapes)]
            function = XlaFunction(trace(at_one, *((size,) for size in sizes)))
            if drawn:
                in_numpy([], generators, 0)()  # a distribution that has no sampler fails here

        def rewritten(points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
            with self.calling():
                draw = in_numpy([], generators, int(rng.integers(2**52))) if drawn else list
                of_drawn = np.array([np.concatenate([np.zeros(0), *map(np.ravel, draw())]) for _ in points])
                return dict(zip(names, function(points, of_drawn), strict=True))

        return rewritten

    def _has_unknown_shape(self, rv: Any) -> bool:
        return None in self.model.rvs_to_values[rv].type.shape

    def _unconstrained(self, rv: Any, value: Any = None) -> Any:
        transform = self.model.rvs_to_transforms[rv]
        value = rv if value is None else value
        return transform.forward(value, *rv.owner.inputs) if transform else value

    def _build_graph(self, latent: dict[str, Latent]) -> None:
        model = self.model
        groups: dict[tuple[str, Any], list[Any]] = {("value", name): [model[name]] for name in self.snapshot.reported}
        groups |= {("family", name): each.parameters for name, each in self.families.items()}
        if any(families.is_normal(model[name]) and math.prod(self.snapshot.shapes[name]) > 1 for name in self.names):
            groups |= {("parameters", rv.name): parameters_of(rv, model.basic_RVs) for rv in model.basic_RVs}
        of_values = model.replace_rvs_by_values([each for group in groups.values() for each in group])
        terms = model.logp(sum=False)
        groups |= {("term", name): [None] for name in self.terms}
        ends = np.cumsum([len(group) for group in groups.values()])
        self.places = {
            key: range(end - len(group), end) for (key, group), end in zip(groups.items(), ends, strict=True)
        }
        # With a fixed shape, no variable's own value is needed for the shape of its prior's parameters.
        inputs = [
            each.type.clone(shape=latent[name].shape)() for name, each in zip(latent, model.value_vars, strict=True)
        ]
        outputs = replaced(list(map(as_tensor, [*of_values, *terms])), dict(zip(model.value_vars, inputs, strict=True)))
        self.graph = JaxGraph.rewritten(inputs, outputs)

    def _outputs(self, x: Callable[[str], Any]) -> Outputs:
        output_at = self.graph.at(lambda number: x(self.names[number]))

        def outputs(kind: str, name: str) -> list[Any]:
            try:
                return list(map(output_at, self.places.get((kind, name), ())))
            except NoJaxForm as op:
                raise BadInput(
                    f"{self.snapshot.origin}: {name} uses the Op {op}, which PyTensor has no JAX form of. Write it "
                    "with pytensor.tensor's own functions, or write it in JAX and use pytensor.wrap_jax."
                ) from None

        return outputs

    def _at(
        self, theta: Any, setting: Any, instead: Callable[[str, Callable[[str], Any]], Any] = lambda *_: None
    ) -> tuple[Outputs, Callable[[str], Any]]:
        """The graph's outputs, and each variable's x. One that `instead` gives is not taken from θ."""
        free, settings = split(theta, self.shapes), split(setting, self.recentred)
        found: dict[str, Any] = {}

        def x(name: str) -> Any:
            if name not in found:
                found[name] = instead(name, x)
            if found[name] is None:
                latent, y = self.latent[name], free[name]
                if latent.multiplier:
                    multiplier = latent.multiplier.at({needed: x(needed) for needed in latent.multiplier.needs})
                    y = centring.standard_as_written(latent.scale, multiplier, y, *settings[name])
                elif latent.is_hierarchical:
                    y = centring.as_written(self._family(name, outputs), y, *settings[name])
                found[name] = y
            return found[name]

        outputs = self._outputs(x)
        for name in self.names:  # in their order, so that a long chain of them needs no deep recursion
            x(name)
        return outputs, x

    def _family(self, name: str, outputs: Outputs) -> centring.Family:
        return self.families[name].at(*(each.astype(float) for each in outputs("family", name)))

    def _location_and_scale(self, name: str, outputs: Outputs, x: Callable[[str], Any]) -> tuple[Any, Any]:
        latent = self.latent[name]
        if latent.multiplier:
            values = {needed: x(needed) for needed in latent.multiplier.needs}
            return jnp.zeros(latent.shape), latent.scale * latent.multiplier.at(values)
        return centring.location_and_scale(self._family(name, outputs), x(name), latent.shape)

    def _inspect(self, latent: dict[str, Latent]) -> None:
        """Two runs on one unknown number. One shows what the priors depend on, and the other any stray index."""
        questions: list[tuple[str, str]] = []
        known_families: dict[str, centring.Family] = {}

        def somewhere(number: Any) -> dict[str, Any]:
            return {name: 1.0 * jnp.full(each.shape, number) for name, each in latent.items()}  # variables of their own

        def priors(number: Any) -> list[Any]:
            x = somewhere(number)
            outputs = self._outputs(x.__getitem__)
            asked = {(name, "x"): each for name, each in x.items()}
            known_families.update({name: self._family(name, outputs) for name in self.families})
            for name, family in known_families.items():
                asked[name, "location"], asked[name, "scale"] = family.location, family.scale
            for name in self.terms:
                kind = "term" if self.model[name] in self.model.potentials else "parameters"
                asked |= {(name, f"parameter {k}"): each for k, each in enumerate(outputs(kind, name))}
            questions.extend(asked)
            return [jnp.asarray(each) for each in asked.values()]

        def everything(number: Any) -> list[Any]:
            outputs = self._outputs(somewhere(number).__getitem__)
            return [each for kind, name in self.places if kind in ("term", "value") for each in outputs(kind, name)]

        try:
            known_outputs(trace(everything, ()), [None])
        except StrayIndex as stray:
            raise BadInput(f"{self.snapshot.origin}: {describe_stray(stray, self.snapshot.data)}") from None
        closed = trace(priors, ())
        known = dict(zip(questions, known_outputs(closed, [None]), strict=True))
        for name, family in known_families.items():
            own = (known[name, "location"], known[name, "scale"], family.is_multivariate, family.is_walk)
            latent[name].note_prior(centring.Family(*own))

        variables = dict(zip(questions, closed.jaxpr.outvars, strict=True))
        standard = [name for name in self.families if families.is_normal(self.model[name])]
        standard = [name for name in standard if latent[name].may_have_a_multiplier]
        of_priors = [each for (name, kind), each in variables.items() if name in latent and kind != "x"]
        values = {name: variables[name, "x"] for name in latent}
        for name, multiplier in find_multipliers(closed, values, standard, of_priors).items():
            latent[name].multiplier = multiplier
