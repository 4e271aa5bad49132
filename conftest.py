import os

# Test workers fill the cores already, and idle BLAS threads spin. This has to precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
# Parallel chains need more than one device.
jax.config.update("jax_num_cpu_devices", 2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
