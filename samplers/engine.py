"""Running a sweep. The NumPyro and BlackJAX faces are thin layers on this."""

from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from graphmodels.numerics.backend import jit, namespace
from graphmodels.numerics.batching import in_turn
from graphmodels.numerics.keys import light
from samplers.parts import Position

Tree = TypeVar("Tree")


class Transition(Protocol):
    """What :func:`init` and :func:`step` run: a pytree that holds the data and parameters, so both can be traced."""

    @property
    def dtype(self) -> jnp.dtype:
        """The floating-point type of the data."""

    @property
    def work(self) -> int:
        """The work of its largest factorisation; see :func:`in_turn`."""

    def init(self, key: Array, given: Position) -> Position:
        """A starting position that keeps the site values in ``given``."""

    def step(self, key: Array, position: Position) -> Position:
        """The position after one sweep."""


class GibbsState(NamedTuple):
    """The values of the model's latent sites, and the sweep's own latent variables: scales and missing cells."""

    position: Position
    auxiliary: Position


class GibbsInfo(NamedTuple):
    """``diverging`` says that a sweep lost all precision; it was discarded, and the chain stayed where it was."""

    diverging: Array


def cast(tree: Tree, dtype: jnp.dtype) -> Tree:
    """A pytree on the device, with its floating-point arrays in ``dtype``."""

    def place(x: Array) -> Array:
        floating = jnp.issubdtype(jnp.result_type(x), jnp.floating)
        return jax.device_put(namespace(x).asarray(x, dtype if floating else None))

    return jax.tree.map(place, tree)


def _split(position: Position) -> GibbsState:
    own = {name: value for name, value in position.items() if name.startswith("_")}
    return GibbsState({name: value for name, value in position.items() if name not in own}, own)


@jit
def init(sweep: Transition, key: Array, given: Position) -> GibbsState:
    """A starting state. ``given`` holds starting values for any of the latent sites."""
    default = jax.eval_shape(sweep.init, key, {}) if given else {}
    for name, value in given.items():
        if name not in default:
            raise ValueError(
                f"'{name}' has a starting value, but the latent sites are {list(_split(default).position)}."
            )
        if jnp.shape(value) != default[name].shape:
            raise ValueError(f"The starting value of '{name}' has shape {jnp.shape(value)}, not {default[name].shape}.")
    given = {name: jnp.asarray(value, default[name].dtype) for name, value in given.items()}
    start = in_turn(lambda sweep, key, given: sweep.init(light(key), given), sweep.work)
    return _split(cast(start(sweep, key, given), sweep.dtype))


@jit
def step(sweep: Transition, key: Array, state: GibbsState) -> tuple[GibbsState, GibbsInfo]:
    """One sweep."""
    before = state.position | state.auxiliary
    advance = in_turn(lambda sweep, key, position: sweep.step(light(key), position), sweep.work)
    after = advance(sweep, key, before)
    # Zero times a number that is not finite is NaN. One sum over all sites compiles faster than a test of each.
    real = [jnp.ravel(value) for value in after.values() if jnp.issubdtype(value.dtype, jnp.floating)]
    sound = (0 * jnp.concatenate(real)).sum() == 0
    kept = {name: jnp.where(sound, after[name], value).astype(value.dtype) for name, value in before.items()}
    return _split(kept), GibbsInfo(~sound)
