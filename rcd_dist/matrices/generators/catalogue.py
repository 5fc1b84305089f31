"""The registry of generators, in which workflows look them up by name."""

from rcd_dist.base.registry import Registry
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.generators.closed_forms import Banded, Fathy
from rcd_dist.matrices.generators.nonsymmetric import RandomNonsymmetric
from rcd_dist.matrices.generators.power_law import PowerLaw
from rcd_dist.matrices.generators.random_data import RandomClassification, RandomRegression
from rcd_dist.matrices.generators.regular import RandomIndefinite, RandomRegular, RandomSpd

GENERATORS: Registry[Generator] = Registry(
    "generator",
    Generator,
    [
        RandomRegular,
        RandomSpd,
        RandomIndefinite,
        RandomNonsymmetric,
        PowerLaw,
        Banded,
        Fathy,
        RandomRegression,
        RandomClassification,
    ],
)
