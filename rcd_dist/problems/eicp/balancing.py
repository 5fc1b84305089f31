"""How well a small residual fixes the eigenvalue, once the units of the variables are taken out.

For a positive diagonal U, the matrices U⁻¹AU and U⁻¹BU have the same eigenvalues as A and B. The residual is
relative to the norm of A, which poor units can make far larger than any eigenvalue. With symmetry the best U
is the identity.
"""

import numpy as np

from rcd_dist.problems.eicp.linear_systems import scaled_matrices
from rcd_dist.problems.eicp.point import EiCPPoint

_SWEEPS = 20


def balanced_uncertainty(point: EiCPPoint) -> float:
    """Return the estimate of the eigenvalue's error in units that make the rows and columns of A alike."""
    problem, unit = point.problem, point.problem.norm_a or 1.0
    (A, B), nu, units = scaled_matrices(problem), point.eigenvalue / unit, np.ones(problem.n)
    sizes, floor = abs(A), abs(nu) + 1e-100  # The floor keeps the units of a triangular matrix finite.
    for _ in range(_SWEEPS):  # Osborne's iteration, damped as it changes all units at once
        units *= ((sizes @ units / units + floor) / (sizes.T @ (1 / units) * units + floor)) ** 0.25
        units.clip(1e-50, 1e50, out=units)  # Beyond this, the squares below could overflow.
    z = point.x / problem.scale if problem.has_b else point.x
    s = (sizes @ units / units).max() + abs(nu) * (abs(B) @ units / units).max()
    error = np.minimum(s * z, nu * (B @ z) - A @ z) / units
    return float(unit * np.linalg.norm(error) / np.linalg.norm(z / units))
