"""Every generator, by the name that workflows give."""

from rcd_dist.base.registry import Registry
from rcd_dist.matrices.closed_forms import Banded, Fathy
from rcd_dist.matrices.generator import Generator
from rcd_dist.matrices.planted import RandomClassification, RandomRegression
from rcd_dist.matrices.power_law import PowerLaw
from rcd_dist.matrices.regular import RandomIndefinite, RandomRegular, RandomSpd

GENERATORS: Registry[Generator] = Registry(
    "generator",
    Generator,
    [
        RandomRegular,
        RandomSpd,
        RandomIndefinite,
        PowerLaw,
        Banded,
        Fathy,
        RandomRegression,
        RandomClassification,
    ],
)
