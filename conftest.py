import gc
import os
from importlib.metadata import version

# Test workers fill the cores already, and idle BLAS threads spin. This has to precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests compile much and run little. Unoptimised code gives the same answers, and compiles in about half the time.
# The workers leave no core for compiling in parallel. The last flag is the one that the library sets for its own
# functions under this version of JAX.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
    " --xla_cpu_parallel_codegen_split_count=1"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jax").startswith("0.10.") else ""),
)
# Only profilers read the Python stack that each operation carries, and lowering it takes time. The processes that
# tests start inherit this.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax
import pytest
from hypothesis import settings

# Tracing makes millions of objects that live on in JAX's caches, so frequent collections only cost time.
gc.set_threshold(200_000, 50)

jax.config.update("jax_enable_x64", True)
# Parallel chains need more than one device.
jax.config.update("jax_num_cpu_devices", 2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

LONGEST_FILES = ("realistic_size", "notebooks", "checkpoints", "structured_rows", "joint_distribution", "any_model")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers finish together."""
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem.removeprefix("test_"), len(places)))


def pytest_sessionfinish():
    """Or pytest and Python would search the compiled programs for garbage, for a minute."""
    gc.freeze()


@pytest.fixture
def as_accelerator(monkeypatch):
    """Code that is traced from now on takes an accelerator's methods, and must meet at least one such choice."""
    choices = []

    def choose(*arguments, cpu, default):
        choices.append(default)
        return default(*arguments)

    monkeypatch.setattr(jax.lax, "platform_dependent", choose)
    yield
    assert choices
