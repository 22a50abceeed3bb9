"""The handler under which a user's model always runs. It mends the places where NumPyro would misread the model."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.contrib.control_flow.scan import scan_wrapper
from numpyro.primitives import Messenger

from tsghmc_cli.models.arguments import refuse_masked

Site = dict[str, Any]  # as NumPyro's trace holds it
NewTerm = Callable[[Site, Any], Any]  # from a site and its log density

# Keys of a site's `infer`.
SCAN_DIRECTION = "scan_direction"  # 1 or −1, for a site within a scan
SCAN_HISTORY = "scan_history"  # how many earlier steps such a site may depend on
_IS_A_NEW_TERM = "is_a_new_term"
VALUE_COUNT = "value_count"  # of a discrete site that can be summed out
FIRST_VALUE = "first_value"  # of a discrete site that now counts from 0


class AsMeant(Messenger):
    """It also gives one subsampled plate these `rows`, and every other all of its own.

    Each function in `new_terms` gives what is to count in place of a site's log density. That works within a sum over
    discrete sites too, and at each step of a scan.
    """

    def __init__(
        self, model: Any, plate: str | None = None, rows: Any = None, new_terms: dict[str, NewTerm] | None = None
    ) -> None:
        super().__init__(model)
        self.plate = plate
        self.rows = rows
        self.new_terms = new_terms or {}
        self.replaced: dict[str, Any] = {}  # the distributions of those sites
        self.subsample_sizes: dict[str, int] = {}
        self.is_in_a_scan = False

    def process_message(self, message: Site) -> None:
        if message["type"] == "sample" and message["infer"].pop(_IS_A_NEW_TERM, False):  # its masks are within it
            message["fn"] = dist.Exponential(jnp.ones(message["fn"].batch_shape), validate_args=False)
        elif self._is_own_site(message):
            _observe_an_array(message)
            _count_from_zero(message)
            if message["name"] in self.new_terms:
                self.replaced[message["name"]], message["fn"] = message["fn"], message["fn"].mask(False)
        elif message["type"] == "control_flow" and message["fn"] is scan_wrapper:
            step, carry, sequences, length, reverse = message["args"]
            marks = {SCAN_DIRECTION: -1 if reverse else 1, SCAN_HISTORY: max(1, message["kwargs"]["history"])}
            message["args"] = (self._within_a_scan(step, marks), _in_64_bits(carry), sequences, length, reverse)
            message["fn"] = _scan
        elif message["type"] == "plate" and message["args"][1] is not None:
            size, self.subsample_sizes[message["name"]] = message["args"]
            is_chosen = message["name"] == self.plate and self.rows is not None
            message["value"] = self.rows if is_chosen else jnp.arange(size)
            message["args"] = (size, len(message["value"]))

    def postprocess_message(self, message: Site) -> None:
        if not self._is_own_site(message):
            return
        name = message["name"].removeprefix("_PREV_")  # as enumeration names a scan's first step
        if name in self.new_terms:
            term = self.new_terms[name](message, self.replaced[name].log_prob(message["value"]))
            # Its log density is `term`. numpyro.factor would get the wrong axes in a scan that is summed over.
            numpyro.sample(f"_{name}_term", dist.Exponential(1.0), obs=-term, infer={_IS_A_NEW_TERM: True})
        if FIRST_VALUE in message["infer"]:  # a trace has copied the site by now, so only the model sees this
            message["value"] = message["value"] + message["infer"][FIRST_VALUE]

    def _is_own_site(self, message: Site) -> bool:
        """The sites of a scan pass the handler of its body, and then this one too."""
        if message["type"] != "sample" or message.get("_control_flow_done"):
            return False
        return self.is_in_a_scan or SCAN_DIRECTION not in message["infer"]

    def _within_a_scan(self, step: Callable[[Any, Any], Any], marks: dict[str, int]) -> Callable[[Any, Any], Any]:
        """A scan hides its body from the handlers outside it."""

        def mended(carry: Any, row: Any) -> Any:
            with handlers.infer_config(config_fn=lambda _: marks):
                inner = AsMeant(step, new_terms=self.new_terms)
                inner.is_in_a_scan = True
                carry, output = inner(carry, row)
            return _in_64_bits(carry), output

        return mended


def at_this_step(site: Site, series: Any) -> Any:
    """A site's part of values that are stacked as in a trace. NumPyro itself would misorder a reverse scan's."""
    turn = site["infer"].get("_scan_current_index")
    if turn is None:
        return series
    return jnp.asarray(series)[turn if site["infer"][SCAN_DIRECTION] > 0 else len(series) - 1 - turn]


def _observe_an_array(message: Site) -> None:
    """NumPyro would hand a NumPy array or a Series to NumPy, with a traced bound."""
    if isinstance(message["value"], list) or hasattr(message["value"], "__array_ufunc__"):
        refuse_masked(f"The data of {message['name']}", message["value"])
        message["value"] = jnp.asarray(np.asarray(message["value"]))


def _count_from_zero(message: Site) -> None:
    """NumPyro's enumeration takes the values 0, 1, 2 and so on, whatever the distribution's support."""
    distribution = message["fn"]
    if message["is_observed"] or not getattr(distribution, "has_enumerate_support", False):
        return
    with jax.ensure_compile_time_eval():
        values = np.asarray(distribution.enumerate_support(expand=False))
    message["infer"] = message["infer"] | {VALUE_COUNT: len(values)}
    if values.min():
        message["fn"] = dist.Categorical(logits=jnp.moveaxis(distribution.log_prob(values), 0, -1))
        message["infer"] = message["infer"] | {FIRST_VALUE: int(values.min())}


def _scan(step: Any, carry: Any, sequences: Any, length: int | None, reverse: bool, **options: Any) -> Any:
    """NumPyro's enumeration would chain a reverse scan's steps in the wrong order, so that one is run forwards."""
    if not (reverse and options.get("enum")):
        return scan_wrapper(step, carry, sequences, length, reverse, **options)
    backwards = functools.partial(jax.tree.map, lambda each: each[::-1])
    carry, (trace, outputs) = scan_wrapper(step, carry, backwards(sequences), length, False, **options)
    return carry, (trace, backwards(outputs))


def _in_64_bits(carry: Any) -> Any:
    """A carry that was written as int32 or float32 must match the sites, which have 64 bits here."""

    def widened(leaf: Any) -> Any:
        wide = {"f": float, "i": int}.get(getattr(getattr(leaf, "dtype", None), "kind", ""))
        return leaf.astype(wide) if wide else leaf

    return jax.tree.map(widened, carry)
