"""What a sweep asks of a prior."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.moments import Evidence, Moments
from samplers.parts.record import Part, Position, static
from samplers.starts.network import NetworkStart
from samplers.trace.sites import Sites


class Start(NamedTuple):
    """What a chain's prior starts from.

    Attributes:
        omega: the chain's first Ω, (p, p) or (groups, p, p).
        sparse: a sparse guess of that shape, which suits the hyperparameters even if ``omega`` is dense.
        moments: those of the rows, with a first axis of groups.
        estimate: the network from which the guess was drawn, with a first axis of groups.
    """

    omega: Array
    sparse: Array
    moments: Moments
    estimate: NetworkStart


class Prior(Part):
    """The prior of the site ``omega``, whose ``shape`` is (p, p) or (groups, p, p).

    A subclass needs :meth:`read` and :meth:`conditional`. The other methods suit a prior with no variables of its own.
    """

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

    def draw_columns(
        self, key: Array, position: Position, evidence: Sequence[Evidence], scan: Callable[[Position], Position]
    ) -> Position:
        """Draw Ω given each group's ``evidence``. ``scan`` is the usual way, which a prior may add to or replace."""
        return scan(position)

    @property
    def has_point_mass(self) -> bool:
        """Whether :meth:`conditional` has one, so that moves which need it can be planned."""
        return False

    @property
    def num_nodes(self) -> int:
        return self.shape[-1]

    @property
    def num_groups(self) -> int:
        return math.prod(self.shape[:-2])

    def matrix(self, position: Position, group: int) -> Array:
        """One group's Ω, (p, p)."""
        return position[self.omega][self.index(group)]

    def index(self, group: int) -> int | tuple[()]:
        """Where Ω holds that group's matrix."""
        return group if len(self.shape) == 3 else ()


class VisitsAllGroups:
    """A prior whose groups have their edges in common, so that a visit to a column must move all of them."""

    @property
    def can_visit(self) -> bool:
        return True

    def visit_groups(self, key: Array, position: Position, evidence: Evidence, visits: Array) -> Position:
        """Make a sweep's ``visits`` (p,), given the stacked ``evidence``, which has no signal."""
        raise NotImplementedError


def kind_of_prior(sites: Sites, site: str) -> type[Prior] | None:
    """The kind of prior that reads a site's distribution."""
    return next((kind for kind in Prior.kinds() if type(sites.law(site)) in kind.reads), None)


def read_prior(sites: Sites, site: str) -> Prior:
    """The prior of a latent precision matrix."""
    kind = kind_of_prior(sites, site)
    if kind is None:
        sites.refuse(
            site, f"its conditional is known for {names_of_priors()}, not for {type(sites.law(site)).__name__}"
        )
    return kind.read(sites, site)


def names_of_priors() -> str:
    return ", ".join(sorted({family.__name__ for kind in Prior.kinds() for family in kind.reads}))
