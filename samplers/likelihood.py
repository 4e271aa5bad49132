"""The model as ArviZ should see it when it asks a kernel for one."""

from typing import Any

from numpyro.primitives import Messenger

from graphmodels.distributions import CensoredRows
from samplers.tracing import unwrapped


class WithoutCensoredLikelihood(Messenger):
    """A model whose :class:`CensoredRows` sites are hidden from NumPyro's ``log_likelihood``.

    Such a site has the density 1 at every draw, which says nothing of how well a row is predicted, and the row's
    probability has no closed form. A seeded run of the model, from which ArviZ takes the observed data, hides nothing.
    It equals the model that it wraps, since ``numpyro.infer.Gibbs`` requires its kernels' models to be equal.
    """

    _seeded = False

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and not msg["is_observed"]:
            self._seeded = msg["kwargs"].get("rng_key") is not None

    def process_message(self, msg: dict[str, Any]) -> None:
        censored = msg["type"] == "sample" and msg["is_observed"] and isinstance(unwrapped(msg["fn"]), CensoredRows)
        if censored and not self._seeded:
            msg["stop"] = True

    def __eq__(self, other: object) -> bool:
        return bool(self.fn == (other.fn if isinstance(other, WithoutCensoredLikelihood) else other))

    def __hash__(self) -> int:
        return hash(self.fn)
