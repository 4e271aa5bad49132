"""The slab families by name."""

from collections.abc import Sequence

from graphmodels import distributions as gd
from inference.errors import InputError, suggestion

SLABS: dict[str, type[gd.Slab]] = {
    "gaussian": gd.GaussianSlab,
    "laplace": gd.LaplaceSlab,
    "elastic-net": gd.ElasticNetSlab,
    "generalized-gamma": gd.GeneralizedGammaSlab,
    "student-t": gd.StudentTSlab,
    "exponential-power": gd.ExponentialPowerSlab,
    "horseshoe": gd.HorseshoeSlab,
}


def slab_named(name: str, shape: Sequence[float] = ()) -> gd.Slab:
    """The slab ``name``, with ``shape`` as its arguments."""
    key = name.lower().replace("_", "-").replace("generalised", "generalized")
    if key not in SLABS:
        raise InputError(f"There is no slab {name!r}. {suggestion(name, SLABS)}")
    parameters = list(SLABS[key].arg_constraints)
    if len(shape) > len(parameters):
        raise InputError(f"slab_shape has {len(shape)} values, but the {key} slab takes {parameters or 'none'}.")
    try:
        return SLABS[key](*shape)
    except ValueError as error:
        raise InputError(f"slab_shape {list(shape)} does not suit the {key} slab: {error}") from None
