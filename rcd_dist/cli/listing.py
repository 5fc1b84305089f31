"""`rcd list`."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rcd_dist.parameters import Parameters


def list_all() -> None:
    """List solvers, problem kinds and generators, with their parameters."""
    from rcd_dist.matrices.generators import GENERATORS
    from rcd_dist.solvers.catalogue import SOLVERS
    from rcd_dist.solvers.stop import StopRules
    from rcd_dist.sweep.workflow import KINDS

    sections: dict[str, list[tuple[str, type, type[Parameters]]]] = {
        "Solvers": [(name, solver, solver.parameters) for name, solver in SOLVERS],
        "Problem kinds": [(name, kind, kind) for name, kind in KINDS],
        "Generators": [(name, generator, generator) for name, generator in GENERATORS],
    }
    for title, entries in sections.items():
        print(title)
        for name, entry, parameters in entries:
            headline = (inspect.getdoc(entry) or "").partition("\n")[0]
            print(f"  {name}: {headline}", *_describe(parameters), sep="\n")
        print()
    print("Stop rules", *_describe(StopRules), sep="\n")


def _describe(parameters: "type[Parameters]") -> Iterator[str]:
    from rcd_dist.parameters import choices

    for key, field in parameters.model_fields.items():
        default = "optional" if field.default is None else f"default {field.default}"
        facts = [" | ".join(choices(field)), "required" if field.is_required() else default]
        yield f"      {key} ({'; '.join(filter(None, facts))}): {field.description}"
