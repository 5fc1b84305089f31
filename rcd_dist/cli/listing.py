"""`rcd list`."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rcd_dist.base.terminal import make_console, printable, say
from rcd_dist.cli.options import Plugins

if TYPE_CHECKING:
    from rcd_dist.base.parameters import Parameters


def list_all(plugins: Plugins = None) -> None:
    """List solvers, problem kinds and generators, with their parameters."""
    from rcd_dist.base.plugin_files import installed_plugins
    from rcd_dist.matrices.formats.options import ReadOptions
    from rcd_dist.solvers.stop import StopRules
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep.planning.catalogue import Catalogue

    solvers, kinds, generators, metrics, _ = Catalogue.with_plugins(
        [Location.of(file) for file in plugins or []]
    )
    # Looking a name up warns if a plug-in has taken it from a built-in class.
    sections: dict[str, list[tuple[str, type, type[Parameters]]]] = {
        "Solvers": [(name, solvers[name], solver.parameters) for name, solver in solvers],
        "Problem kinds": [(name, kinds[name], kind) for name, kind in kinds],
        "Generators": [(name, generators[name], generator) for name, generator in generators],
    }
    for title, entries in sections.items():
        print(title)
        for name, entry, parameters in entries:
            print(*map(printable, [f"  {name}: {_headline(entry)}", *_describe(parameters)]), sep="\n")
        print()
    if metrics:
        print(
            "Metrics",
            *(printable(f"  {name}: {_headline(own)}") for name, own in metrics.items()),
            "",
            sep="\n",
        )
    print("Stop rules", *_describe(StopRules), sep="\n")
    print("\nReading a problem's files", *_describe(ReadOptions), sep="\n")
    for fault in installed_plugins().load_errors:
        say(make_console(stderr=True), f"Warning: {fault}")


def _headline(entry: object) -> str:
    return inspect.cleandoc(entry.__doc__ or "").partition("\n")[0]


def _describe(parameters: "type[Parameters]") -> Iterator[str]:
    from rcd_dist.base.parameters import choices

    for key, field in parameters.model_fields.items():
        default = "optional" if field.default is None else f"default {field.default}"
        facts = [" | ".join(choices(field)), "required" if field.is_required() else default]
        yield f"      {key} ({'; '.join(filter(None, facts))}): {field.description or ''}".removesuffix(": ")
