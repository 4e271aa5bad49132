"""What a new prior, mean or law of the rows is written with.

A model is a choice of three parts, and one sweep serves any choice. To add a part, subclass :class:`Prior`,
:class:`Mean` or :class:`LatentRows`, and name the distribution that it understands in ``reads``. The parts meet in two
records: the mean and the rows give the :class:`Evidence`, and the prior gives an :class:`EntryPrior`.
"""

from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, NormalLaw
from samplers.conditionals.moments import Evidence, Moments, draw_mean
from samplers.parts.design import Design
from samplers.parts.mean import GroupParts as GroupParts
from samplers.parts.mean import Mean, read_level
from samplers.parts.parameters import Parameter
from samplers.parts.prior import Prior, Start
from samplers.parts.record import Position, Record, static
from samplers.parts.rows import LatentRows, Rows
from samplers.trace.sites import Sites

__all__ = [
    "BetaLaw",
    "Design",
    "EntryPrior",
    "Evidence",
    "GammaLaw",
    "LatentRows",
    "Mean",
    "Moments",
    "NormalLaw",
    "Parameter",
    "Position",
    "Prior",
    "Record",
    "Rows",
    "Sites",
    "Start",
    "draw_mean",
    "read_level",
    "static",
]
