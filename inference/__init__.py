"""Fit graphical models to tables, and save, load and plot the results.

>>> import inference
>>> from sklearn.datasets import load_wine
>>> result = inference.fit(load_wine(as_frame=True).data, model="bayesian-glasso", method="map")
>>> len(result.edges)
78
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from inference.errors import InputError
    from inference.estimator import GraphEstimator
    from inference.fitting import fit
    from inference.modes.find import Mode, bootstrap, find_mode
    from inference.result import Result, load
    from inference.solvers.joint import joint_graphical_lasso
    from inference.solvers.lasso import graphical_lasso

__all__ = [
    "GraphEstimator",
    "InputError",
    "Mode",
    "Result",
    "bootstrap",
    "find_mode",
    "fit",
    "graphical_lasso",
    "joint_graphical_lasso",
    "load",
]

# JAX takes seconds to import, which `graphmodels --help` must not pay.
_HOMES = {
    "GraphEstimator": "estimator",
    "InputError": "errors",
    "Mode": "modes.find",
    "Result": "result",
    "bootstrap": "modes.find",
    "find_mode": "modes.find",
    "fit": "fitting",
    "graphical_lasso": "solvers.lasso",
    "joint_graphical_lasso": "solvers.joint",
    "load": "result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
