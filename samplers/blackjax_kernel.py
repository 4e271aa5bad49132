"""The sweep as a BlackJAX algorithm."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jax import Array, random

from samplers import engine, script_sweep
from samplers.columns.dense import Update
from samplers.parts import Position
from samplers.script_sweep import unwatched, watched
from samplers.tuning import CountStep, Tuning

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


def graph_gibbs(
    model: Callable,
    *args: Any,
    update: Update = "collapsed",
    node_blocks: int | None = None,
    column_passes: int | None = None,
    count_step: CountStep = "metropolis",
    **kwargs: Any,
) -> "SamplingAlgorithm":
    """The sweep of :class:`GraphGibbs` for ``model(*args, **kwargs)``, as a BlackJAX ``SamplingAlgorithm``.

    ``init(position, rng_key)`` takes starting values for any of the latent sites, or None. ``step(rng_key, state)``
    returns the next state, whose ``position`` holds the sites, and an info whose ``diverging`` marks a lost sweep.
    A step is exact whatever changed ``position`` before it, so it can take turns with other algorithms.

    Args:
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        update: as for :class:`GraphGibbs`.
        node_blocks: likewise.
        column_passes: likewise.
        count_step: likewise.
        **kwargs: the model's keywords.

    >>> import graphmodels as gm
    >>> algorithm = graph_gibbs(gm.spike_and_slab, random.normal(random.key(1), (40, 3)))
    >>> state, info = algorithm.step(random.key(2), algorithm.init(None, random.key(0)))
    >>> state.position["omega"].shape, bool(info.diverging)
    ((3, 3), False)
    """
    # BlackJAX takes a second to import, which users of the NumPyro kernel need not pay.
    from blackjax.base import SamplingAlgorithm

    tuning = Tuning(update, node_blocks, column_passes, count_step)
    sweep = script_sweep.ScriptedSweep.read(model, args, kwargs, tuning, shared=True)

    def init(position: Position | None = None, rng_key: Array | None = None) -> engine.GibbsState:
        sweep.check_start(position or {})
        state = script_sweep.init(sweep, random.key(0) if rng_key is None else rng_key, dict(position or {}))
        return state._replace(auxiliary=watched(state.auxiliary, is_new=True))

    def step(rng_key: Array, state: engine.GibbsState) -> tuple[engine.GibbsState, engine.GibbsInfo]:
        moved, info = script_sweep.step(sweep, rng_key, state._replace(auxiliary=unwatched(state.auxiliary)))
        return moved._replace(auxiliary=watched(moved.auxiliary)), info

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]
