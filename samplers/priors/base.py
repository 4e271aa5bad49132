"""What a sweep asks of a prior."""

import math
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from samplers.means.base import Rescaling
from samplers.parts import Part, Position, static
from samplers.reading import Sites
from samplers.starts.network import NetworkStart
from samplers.steps.entries import EntryPrior
from samplers.steps.moments import Evidence, Moments


class Start(NamedTuple):
    """What a chain's prior starts from. The first two have the shape of Ω, and the others a first axis of groups."""

    omega: Array
    sparse: Array  # a sparse guess at Ω, which suits the hyperparameters even if ``omega`` is dense
    moments: Moments
    estimate: NetworkStart


class Prior(Part):
    """The prior of the site ``omega``, whose ``shape`` is (p, p) or (groups, p, p).

    A subclass needs :meth:`read` and :meth:`conditional`. The other methods suit a prior with no variables of its own.
    """

    # Whether groups share entries, so that their matrices can move only together, by :meth:`draw_tied`.
    ties_groups: ClassVar[bool] = False

    omega: str = static()
    shape: tuple[int, ...] = static()

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        """The prior of the latent ``site``, whose distribution is one of ``reads``."""
        raise NotImplementedError

    def conditional(self, key: Array, position: Position, group: Array | int) -> EntryPrior:
        """The law of each entry of one group's matrix, given everything else in the prior."""
        raise NotImplementedError

    def init(self, key: Array, start: Start, given: Position) -> Position:
        """Starting values of Ω and of the prior's own variables. Those in ``given`` are kept."""
        return {self.omega: start.omega} | given

    def draw_scales(self, key: Array, position: Position) -> Position:
        """Draw what :meth:`conditional` reads. This comes first, since other kernels may have moved the sites."""
        return position

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        """Draw the prior's own sites given Ω."""
        return position

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        """The prior of columns divided by ``unit``, and the unit of each of its own sites; None if it cannot say."""
        return None

    def in_slab(self, position: Position) -> Array:
        """Which pairs are in the slab, (p, p). Without a spike, all are."""
        return ~jnp.eye(self.num_nodes, dtype=bool)

    def with_network(self, position: Position, omega: Array, in_slab: Array) -> Position:
        """``position`` with the result of the column updates."""
        return position | {self.omega: omega}

    def draw_with_columns(self, key: Array, position: Position, evidence: Evidence) -> Position:
        """After the column updates of one network, move any of the prior's own sites together with columns of Ω."""
        return position

    def draw_tied(self, key: Array, position: Position, evidence: Evidence) -> Position:
        """The column updates of all groups, whose ``evidence`` is stacked."""
        raise NotImplementedError

    def scaling(self, key: Array, position: Position, group: int) -> Rescaling:
        """The prior, with the Jacobian, when the matrix of ``group``, and any tied to it, is multiplied by c."""
        omega = position[self.omega][self.index(group)]
        pairs = jnp.triu(omega, 1)
        entries = self.conditional(key, position, group)
        precision, shift = entries.given(self.in_slab(position))
        linear = entries.diagonal_rate @ jnp.diag(omega) - jnp.sum(shift * pairs)
        return Rescaling(len(omega) + (pairs != 0).sum(), linear, jnp.sum(precision * pairs**2))

    @property
    def has_point_mass(self) -> bool:
        """Whether :meth:`conditional` has one, so that moves which need it can be planned."""
        return False

    @property
    def can_stretch(self) -> bool:
        """Whether the prior has :meth:`stretch_density` and :meth:`stretched`."""
        return False

    def stretch_density(self, position: Position, log_factor: Array) -> Array:
        """Each node's share of the log density of :meth:`stretched`, with the Jacobian, (p,)."""
        raise NotImplementedError

    def stretched(self, position: Position, factor: Array) -> Position:
        """Ω and the prior's sites when each column of the rows is multiplied by its ``factor``."""
        raise NotImplementedError

    @property
    def num_nodes(self) -> int:
        return self.shape[-1]

    @property
    def num_groups(self) -> int:
        return math.prod(self.shape[:-2])

    def index(self, group: int) -> int | tuple[()]:
        """Where Ω holds that group's matrix."""
        return group if len(self.shape) == 3 else ()


def read_prior(sites: Sites, name: str | None = None) -> Prior:
    """The prior of the site ``name``, or else of the model's first latent site that some kind of prior reads."""
    kinds = list(Prior.kinds())
    for site in sites.latent if name is None else [name]:
        for kind in kinds:
            if type(sites.law(site)) in kind.reads:
                return kind.read(sites, site)
    names = sorted({family.__name__ for kind in kinds for family in kind.reads})
    found = {site: type(sites.law(site)).__name__ for site in sites.latent}
    raise ValueError(
        f"GraphGibbs needs a latent site whose distribution is one of {', '.join(names)}, and no subclass. "
        f"The latent sites here are {found}. Use NUTS."
    )
