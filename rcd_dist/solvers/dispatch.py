"""From the solver that a user names to the class, and the instance, that does the run."""

import functools
import operator
from typing import ClassVar

import numpy as np

from rcd_dist.base.auditing import is_auditing
from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import InputError
from rcd_dist.problems.base import Evaluation, Family, Structure
from rcd_dist.problems.tags import Tags
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.needs import Needs, declared_needs, lacks_symmetry, why_unmet
from rcd_dist.solvers.stop import AuditedStopRules, StopRules

_NO_NEEDS = "it is only for the EiCP and composite problems, as its class has no line like needs = Needs()"
_MAY_NEED_SYMMETRY = 'it may need symmetric matrices, as its class has no line like needs = Needs("eicp")'


class _NeedsOfImplementations:
    """The needs of a `DispatchingSolver`. They are read late, as a worker gets a class before its members."""

    def __get__(self, instance: object, owner: "type[DispatchingSolver]") -> Needs | None:
        if owner is DispatchingSolver:
            return None
        needs = [declared_needs(own) for own in owner.implementations]
        if not needs or None in needs:
            raise InputError(f"{owner.__name__} must list its implementations, which must each have needs.")
        return _either(*needs)


class DispatchingSolver(Solver):
    """The base class of a name that stands for one class on some problems, and for another on others.

    A subclass sets `name` and `implementations`, and `parameters` if those take settings.

    Parameters
    ----------
    start, settings, random
        Unused, as only the implementations have instances.

    Attributes
    ----------
    implementations : tuple of type of Solver
        Class attribute: classes that each have `needs`. The first whose needs a problem meets does its runs.

    Examples
    --------
    >>> import rcd_dist
    >>> from rcd_dist.plugin import DispatchingSolver, Needs, Solver
    >>> class Power(Solver):
    ...     needs = Needs("perron", "identity_b")
    ...
    ...     def advance(self):
    ...         self.x = self.problem.made_feasible(self.problem.at(self.x).Ax)
    >>> class Gradient(Solver):
    ...     needs = Needs("gradient", "prox")
    ...
    ...     def advance(self):
    ...         self.x = self.problem.prox(self.x - 0.1 * self.problem.at(self.x).gradient(), 0.1)
    >>> class Either(DispatchingSolver):
    ...     name = "either"
    ...     implementations = (Power, Gradient)
    >>> rcd_dist.solve(rcd_dist.box_qp([[2]], c=-4), Either).x.round(3).tolist()
    [2.0]
    """

    implementations: ClassVar[tuple[type[Solver], ...]] = ()
    needs = _NeedsOfImplementations()

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        """Return the first implementation whose needs are met, or may be once the problem is built.

        Parameters
        ----------
        structure : Structure
            What is known of the problem.
        settings : Parameters
            The run's settings.

        Returns
        -------
        type of Solver
            This class if there is none.
        """
        own = _first_fitting(tuple(cls.implementations), structure.tags, structure.family)
        return resolve_solver(own, structure, settings) if own else cls

    def advance(self) -> None:
        """Never called, as an implementation does the work."""
        raise NotImplementedError("only the implementations iterate")


@functools.lru_cache(256)  # Every run asks several times.
def _first_fitting(
    solvers: tuple[type[Solver], ...], tags: Tags, family: Family | None
) -> type[Solver] | None:
    return next((own for own in solvers if not _unmet_needs(own, tags, family, False)), None)


@functools.lru_cache(64)  # A plan asks for every run.
def _either(*needs: Needs) -> Needs:
    return functools.reduce(operator.or_, needs)


def unmet_needs(solver: type[Solver], structure: Structure, is_built: bool = False) -> str | None:
    """Return why the solver fits such a problem with no settings at all, or None.

    What is unknown is no reason before the problem is built. After that it is, as nothing will settle it.
    """
    return _unmet_needs(solver, structure.tags, structure.family, is_built)


def _unmet_needs(solver: type[Solver], tags: Tags, family: Family | None, is_built: bool) -> str | None:
    if (needs := declared_needs(solver)) is None:
        if lacks_symmetry(tags) and "eicp" in solver.accepts:
            return _MAY_NEED_SYMMETRY
        return None if family else _NO_NEEDS
    answer = needs.are_met(tags)
    return None if answer or (answer is None and not is_built) else why_unmet(needs, tags)


def objection(
    named: type[Solver], structure: Structure, settings: Parameters, is_built: bool = False
) -> str | None:
    """Return why the solver does not fit such a problem with these settings, or None if it may."""
    if reason := unmet_needs(named, structure, is_built):
        return reason
    own = resolve_solver(named, structure, settings)
    if own is not named and declared_needs(own) and (reason := unmet_needs(own, structure, is_built)):
        return reason
    return own.objection(structure, settings)


def resolve_solver(named: type[Solver], structure: Structure, settings: Parameters) -> type[Solver]:
    """Return the class that implements the solver `named` for this problem and these settings."""
    # Plug-ins may define `for_family`, which is like `for_problem` but sees only the family.
    if for_family := getattr(named, "for_family", None):
        named = for_family(structure.family)
    return named.for_problem(structure, settings)


def create_solver(
    named: type[Solver], start: Evaluation, settings: Parameters, random: np.random.Generator, stop: StopRules
) -> Solver:
    """Return an instance of the class that implements the solver `named`, ready for its first iteration."""
    implementation = resolve_solver(named, start.problem.structure, settings)
    # Plug-ins' constructors take three arguments, so the stop rules are set before the constructor runs.
    solver = implementation.__new__(implementation, start, settings, random)  # type: ignore[call-arg]
    solver.stop_rules = stop
    if is_auditing() and not is_built_in(implementation):
        solver.stop_rules = AuditedStopRules.model_construct(stop.model_fields_set, **dict(stop))
    implementation.__init__(solver, start, settings, random)
    return solver
