"""A PyMC model as a target, unless it has something that a gradient cannot sample, or that JAX would misread."""

from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, applys_between

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.latent.model import LatentModel
from tsghmc_cli.models.model import Terms
from tsghmc_cli.models.pymc import families
from tsghmc_cli.models.pymc.coordinates import PymcCoordinates
from tsghmc_cli.models.pymc.fitted import FittedPymcModel
from tsghmc_cli.models.pymc.graphs import in_numpy, is_random
from tsghmc_cli.models.pymc.snapshot import Snapshot


class PymcModel(FittedPymcModel, LatentModel):
    """`init` has starting values for some variables. Without it, the model's own `initval` are taken."""

    def __init__(self, snapshot: Snapshot, terms: Terms, init: Any) -> None:
        with snapshot.calling():
            _refuse_what_cannot_be_sampled(snapshot)
            _refuse_a_negative_index(snapshot)
            super().__init__(snapshot)
            coordinates = PymcCoordinates(snapshot, self.shapes)
        self.terms = terms
        self.compile(coordinates, snapshot.origin, init or snapshot.initial_values)
        self.notes = [self.potential.note(None)]
        if unreported := [name for name in snapshot.deterministics if name not in self.shapes]:
            self.notes.append(f"The deterministic {listed(unreported)} is not reported. `predict(sites=…)` gives it.")

    def log_prior_constant(self) -> float:
        model = self.snapshot.frozen
        if flat := [rv.name for rv in model.free_RVs if families.is_flat(model, rv)]:
            raise BadInput(
                f"{self.origin} has no evidence, since the prior of {listed(flat)} is flat, and so has no scale to "
                "weigh the likelihood by. Give it a proper prior."
            )
        if unscaled := [rv.name for rv in model.basic_RVs if families.lacks_its_constant(model, rv)]:
            raise BadInput(
                f"{self.origin} has no evidence, since PyMC leaves the constant out of the density of "
                f"{listed(unscaled)}. Write it as a pm.MvNormal with that precision."
            )
        if cut := [rv.name for rv in model.free_RVs if not families.has_its_usual_transform(model, rv)]:
            raise BadInput(
                f"{self.origin} has no evidence, since the transform of {listed(cut)} may cut off a part of its prior, "
                "which then no longer sums to 1. Write it with the usual transforms, as sums of positive steps."
            )
        return 0.0


def _refuse_what_cannot_be_sampled(snapshot: Snapshot) -> None:
    model, origin = snapshot.model, snapshot.origin
    if discrete := [rv.name for rv in model.free_RVs if not rv.type.dtype.startswith("float")]:
        blanks = " Its blanks are such values: drop those rows." * any("_unobserved" in each for each in discrete)
        raise BadInput(
            f"{origin}: {listed(discrete)} is discrete and not observed, so it has no gradient. Sum it out, with "
            f"pm.Mixture or with pymc_extras.marginalize.{blanks}"
        )
    if not model.free_RVs:
        raise BadInput(f"{origin}: the model has no free variable. Give it one, as with pm.Normal(name).")
    for variable in (*model.observed_RVs, *model.potentials):
        read = model.rvs_to_values.get(variable, variable)
        if any(map(is_random, ancestors([read], blockers=model.basic_RVs))):
            raise BadInput(
                f"{origin}: {variable.name} draws random numbers of its own, as pm.Minibatch or an unnamed .dist() "
                "does, so its density is not fixed. Give it all the rows, and each random variable a name."
            )


def _refuse_a_negative_index(snapshot: Snapshot) -> None:
    """Among codes, which repeat. A few chosen places, as in x[[0, -1]], do not."""
    model = snapshot.frozen
    variables = [*model.basic_RVs, *model.potentials, *model.deterministics]
    nodes = [node for node in applys_between([], variables) if type(node.op).__name__.startswith("Advanced")]
    indices = [each for node in nodes for each in node.inputs[1 + ("Inc" in type(node.op).__name__) :]]
    indices = [each for each in indices if str(getattr(each, "dtype", "")).startswith("int") and each.ndim]
    indices = [each for each in dict.fromkeys(indices) if not any(map(is_random, ancestors([each])))]
    found = {each: each.data for each in indices if hasattr(each, "data")}
    if worked_out := [each for each in indices if each not in found]:
        found.update(zip(worked_out, in_numpy([], worked_out)(), strict=True))
    for index, codes in found.items():
        if codes.size and codes.min() < 0 and len(np.unique(codes)) < codes.size:
            raise BadInput(
                f"{snapshot.origin}: {index.name or 'an index'} holds {codes.min()} at place {codes.argmin()}, which "
                "would count from the end. pandas codes a blank as -1, and indices count from 0. Drop those rows, or "
                "give them a code of their own."
            )
