"""The version of this library, which the command shows and checkpoints record."""

from importlib.metadata import PackageNotFoundError, version


def own_version() -> str:
    try:
        return version("graphmodels-jax")
    except PackageNotFoundError:
        return "unknown"
