"""The contract that every built-in solver and kind is tested against, for the tests of plug-ins."""

from collections.abc import Mapping, Sequence
from typing import Any

from rcd_dist.problems.catalogue import KINDS
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.result import Result
from rcd_dist.testing.contract import check_all
from rcd_dist.testing.examples import built_in_examples, example_of

__all__ = ["check_kind", "check_solver"]


def check_solver(
    solver: str | type[Solver], problems: Sequence[Mapping[str, Any]] | None = None, /, **settings: object
) -> dict[str, Result]:
    """Test a solver on small problems of every kind that it accepts.

    Each run is planned as in a sweep, and done in this process. The plan and the built problem must agree on
    whether the solver fits. A run must repeat itself from the same seed, and from a checkpoint. Its trace,
    its own objective and its verdict must agree with its points. It need not converge.

    Parameters
    ----------
    solver : str or subclass of rcd_dist.plugin.Solver
        The solver.
    problems : sequence of dict, optional
        Problems to use in place of the built-in kinds, each as a workflow's ``[[problem]]`` table. Their
        inputs are arrays or files.
    **settings
        The solver's settings.

    Returns
    -------
    dict of str to Result
        The result on each problem that the solver fits, with ``tol=1e-4`` and ``max_iter=2000``.

    Raises
    ------
    AssertionError
        If a run breaks the contract, or if the solver fits none of the problems.

    Examples
    --------
    >>> from rcd_dist.plugin import Needs, Solver
    >>> from rcd_dist.testing import check_solver
    >>> class Power(Solver):
    ...     needs = Needs("perron", "identity_b")
    ...
    ...     def advance(self):
    ...         self.x = self.problem.made_feasible(self.problem.at(self.x).Ax)
    >>> {name: result.solved for name, result in check_solver(Power).items()}
    {'Power on eicp': True, 'Power on directed graph': True}
    """
    return check_all(built_in_examples() if problems is None else problems, [{"name": solver, **settings}])


def check_kind(
    kind: str | type[ProblemKind], solvers: Sequence[str | type[Solver]] | None = None, /, **keys: object
) -> dict[str, Result]:
    """Test a problem kind with every solver that fits it, as `check_solver` does.

    The built problem must also have the size and the tags that were planned.

    Parameters
    ----------
    kind : str or subclass of rcd_dist.plugin.ProblemKind
        The kind.
    solvers : sequence of str or of subclasses of rcd_dist.plugin.Solver, optional
        The solvers to try, by default all that have a name.
    **keys
        The kind's keys. A key that is left out takes the first of its field's ``examples``. A required input,
        or `n`, gets a small example.

    Returns
    -------
    dict of str to Result
        The result of each solver that fits.

    Raises
    ------
    AssertionError
        If a run breaks the contract, or if no solver fits.

    Examples
    --------
    >>> import rcd_dist
    >>> from rcd_dist.plugin import Matrix, ProblemKind
    >>> from rcd_dist.testing import check_kind
    >>> class UnitBox(ProblemKind):
    ...     name = "unit_box"
    ...     Q: Matrix
    ...
    ...     def build(self):
    ...         return rcd_dist.box_qp(self.Q, c=-1, lower=0, upper=1)
    >>> list(check_kind(UnitBox, ["cg", "2cd"]))
    ['cg on unit_box']
    """
    names = [name for name, _ in SOLVERS] if solvers is None else solvers
    return check_all([example_of(KINDS[kind], keys)], [{"name": name} for name in names])
