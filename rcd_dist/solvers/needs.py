"""What a solver needs of a problem, and the reason that is given if a problem lacks it."""

from __future__ import annotations

from rcd_dist.errors import InputError
from rcd_dist.problems.tags import CAPABILITIES, CLASSES, Tags

NEEDS_SYMMETRY = "it needs symmetric matrices"


class Needs:
    """The capabilities that a problem must have for a solver to fit it.

    ``first | second`` is met by a problem that meets either.

    Parameters
    ----------
    *capabilities : str
        The names that must be true in the problem's `Tags`. With none, the solver fits every problem.

    Examples
    --------
    >>> from rcd_dist.plugin import Needs
    >>> print(Needs("symmetric_pencil") | Needs("gradient", "convex"))
    the symmetric EiCP and problems with a gradient and known convexity
    """

    def __init__(self, *capabilities: str) -> None:
        if not all(isinstance(name, str) for name in capabilities):
            raise InputError('Needs takes names one by one, as in Needs("gradient", "prox").')
        self.alternatives: tuple[tuple[str, ...], ...] = (capabilities,)

    def __or__(self, other: Needs) -> Needs:
        either = Needs()
        either.alternatives = tuple(dict.fromkeys(self.alternatives + other.alternatives))
        return either

    def __str__(self) -> str:
        return _joined([_problems_with(names) for names in self.alternatives])

    def __repr__(self) -> str:
        return " | ".join(f"Needs({', '.join(map(repr, names))})" for names in self.alternatives)

    def are_met(self, tags: Tags) -> bool | None:
        """Return whether a problem meets these needs.

        Parameters
        ----------
        tags : Tags
            The problem's tags.

        Returns
        -------
        bool or None
            None if only the built problem can tell.
        """
        answer: bool | None = False
        for names in self.alternatives:
            answers = [tags.has(name) for name in names]
            if all(answers):
                return True
            if False not in answers:
                answer = None
        return answer


def declared_needs(solver: type) -> Needs | None:
    needs = getattr(solver, "needs", None)
    return needs if isinstance(needs, Needs) else None  # An older plug-in may use the name otherwise.


def lacks_symmetry(tags: Tags) -> bool:
    return bool(tags.has("eicp")) and tags.has("symmetric_pencil") is False


def why_unmet(needs: Needs, tags: Tags) -> str:
    """Return the reason to give for needs that the problem does not meet."""
    if lacks_symmetry(tags) and any("symmetric_pencil" in own for own in needs.alternatives):
        return NEEDS_SYMMETRY
    # What a solver needs of a plain function is of interest for those, and only for those.
    alike = Needs()
    alike.alternatives = tuple(
        own for own in needs.alternatives if ("function" in own) == tags.has("function")
    )
    needs = alike if alike.alternatives else needs
    names, *others = needs.alternatives
    lacking = [name for name in names if not tags.has(name)]
    return (
        f"it is for {needs}"
        if others or "function" in names or CLASSES.keys() & lacking
        else f"it needs {_listed(lacking)}"
    )


def _problems_with(names: tuple[str, ...]) -> str:
    noun = next((CLASSES[name] for name in names if name in CLASSES), "problems")
    others = [name for name in names if name not in CLASSES]
    return f"{noun} with {_listed(others)}" if others else noun


def _listed(names: list[str]) -> str:
    return _joined([text for name in names for text in CAPABILITIES.get(name, [f"the capability {name!r}"])])


def _joined(phrases: list[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last
