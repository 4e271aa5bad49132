"""What depends on the device or on the compiler, arranged so that every device computes the same thing."""

import os
from collections.abc import Callable
from functools import cache, partial, wraps
from importlib import import_module
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., object])
Value = TypeVar("Value")

# The CPU compiler of JAX 0.10 is slow to compile, and runs a loop as many small kernels. Both cures below use its
# internals, so they are kept to that release. Later ones compile small loops whole by themselves.
_OLD_COMPILER = jax.__version_info__[:2] == (0, 10)
# XLA hands sums of this many numbers to a library, which a single kernel cannot call.
_LIBRARY_SIZE = 4096
# From this size on, a factorisation is long enough to share among threads.
_THREADED_SIZE = 500
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def full_precision(function: Function) -> Function:
    """Make the matrix products in ``function`` use every bit of their type, whoever calls or traces it.

    By default a GPU multiplies float32 matrices in TF32, which keeps about three decimal digits.
    """

    @wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return cast(Function, call)


def jit(function: Callable | None = None, **options: object) -> Callable:
    """``jax.jit`` in full precision, with the code generator that compiles in half the time where there is a choice."""
    if function is None:
        return lambda decorated: jit(decorated, **options)
    function = full_precision(function)
    with_options: Callable[..., Callable] = partial(jax.jit, function)
    plain = with_options(**options)
    if not _OLD_COMPILER:
        return plain
    from jax._src.core import trace_state_clean

    quick = with_options(compiler_options={"xla_cpu_use_fusion_emitters": False}, **options)

    @wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        # Only the outermost transformation may have options.
        return (quick if trace_state_clean() else plain)(*args, **kwargs)

    return call


def limit_blas_threads(size: int) -> None:
    """Keep the CPU's factorisations on one thread from now on, if matrices of this ``size`` gain nothing from more.

    Between two calls, BLAS's idle threads spin. On a busy machine each call also waits until all of them get a core.
    The limit outlasts this call, since a script runs its compiled loop later. A limit in the environment stands.
    """
    is_chosen = any(name in os.environ for name in _THREAD_VARIABLES)
    if size < _THREADED_SIZE and not is_chosen and jax.default_backend() == "cpu":
        _blas_of_jax().limit(limits=1)


@cache
def _blas_of_jax() -> ThreadpoolController:
    """JAX factorises with SciPy's library. NumPy's is left alone, if it has its own."""
    import_module("scipy.linalg")
    libraries = ThreadpoolController().select(user_api="blas")
    own = [found["filepath"] for found in libraries.info() if "scipy" in os.path.dirname(found["filepath"])]
    return libraries.select(filepath=own) if own else libraries


def namespace(*arrays: object) -> ModuleType:
    """NumPy if all the arrays are concrete, and ``jax.numpy`` if not. What is done once is not worth compiling."""
    return jnp if any(isinstance(array, jax.core.Tracer) for array in arrays) else np


def while_loop(more: Callable[[Value], ArrayLike], step: Callable[[Value], Value], state: Value) -> Value:
    """``lax.while_loop``, or a plain loop if the state is concrete. See :func:`namespace`."""
    if namespace(*jax.tree.leaves(state)) is jnp:
        return lax.while_loop(more, step, state)
    while more(state):
        state = step(state)
    return state


def by_platform(cpu: Callable[[], Value], accelerator: Callable[[], Value]) -> Value:
    """The result of the method that suits the device: many small steps on a CPU, or few large ones elsewhere.

    The choice is made when the program is lowered, so it holds under ``jax.export`` too.
    """
    return lax.platform_dependent(cpu=cpu, default=accelerator)


def one_kernel(loop: Callable[[], Value], size: int) -> Value:
    """Run a loop of small operations as one CPU function, which saves a dispatch for each of them.

    ``size`` is the most numbers that any one of its reductions reads. The loop must hold no factorisation, product of
    two matrices, sort or scatter: use :func:`at` and :func:`put`. Under ``vmap`` it is compiled as usual.
    """
    if not _OLD_COMPILER or size >= _LIBRARY_SIZE:
        return loop()
    from jax.experimental.scheduling_groups import xla_metadata_call

    closed, shapes = jax.make_jaxpr(loop, return_shape=True)()
    plain = partial(jax.core.eval_jaxpr, closed.jaxpr)

    def whole(inputs: list[Array]) -> list[Array]:
        # XLA aborts the process if its simplifications leave an argument of such a kernel unread. So a barrier hides
        # constant arguments, and empty ones are left out. A tiny loop may vanish altogether, so the kernel also returns
        # a number of each small argument; doing that to a large one would have it copied.
        filled = [k for k, array in enumerate(inputs) if array.size]

        @partial(xla_metadata_call, xla_cpu_small_call="true", inlineable="false")
        def kernel(given: dict[int, Array]) -> tuple[list[Array], list[Array]]:
            arguments = [given[k] if k in given else jnp.zeros(x.shape, x.dtype) for k, x in enumerate(inputs)]
            return plain(arguments), [x[(0,) * x.ndim] for x in given.values() if x.size < _LIBRARY_SIZE]

        hidden = lax.optimization_barrier({k: inputs[k] for k in filled})
        outputs, _ = lax.optimization_barrier(kernel(hidden))
        return outputs

    @jax.custom_batching.custom_vmap
    def run(inputs: list[Array]) -> list[Array]:
        return lax.platform_dependent(inputs, cpu=whole, default=plain)

    @run.def_vmap
    def batched(size: int, mapped: list[list[bool]], inputs: list[Array]) -> tuple[list[Array], list[bool]]:
        axes = [0 if own else None for own in mapped[0]]
        outputs = jax.vmap(plain, (axes,), axis_size=size)(inputs)
        return outputs, [True] * len(outputs)

    return jax.tree.unflatten(jax.tree.structure(shapes), run(list(closed.consts)))


def at(array: Array, index: Array, axis: int = 0) -> Array:
    """``array[index]`` for an index that is in range, without the work of allowing for others."""
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array, axis: int = 0) -> Array:
    """``array.at[index].set(value)`` for an index that is in range."""
    return lax.dynamic_update_index_in_dim(array, value, index, axis, allow_negative_indices=False)
