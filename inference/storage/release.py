"""The versions of this library and of others, which the command shows, and results and checkpoints record."""

from importlib.metadata import PackageNotFoundError, version


def installed_version(distribution: str) -> str | None:
    try:
        return version(distribution)
    except PackageNotFoundError:
        return None


def own_version() -> str:
    return installed_version("graphmodels-jax") or "unknown"
