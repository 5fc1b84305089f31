"""`rcd list`."""

import inspect
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rcd_dist.base.terminal import make_console, printable, say
from rcd_dist.cli.options import Plugins

if TYPE_CHECKING:
    from rcd_dist.base.parameters import Parameters


def list_all(plugins: Plugins = None) -> None:
    """List solvers, problem kinds and generators, with their parameters."""
    from rcd_dist.base.plugin_files import installed_plugins
    from rcd_dist.cli.startup import cached_text

    installed = installed_plugins()

    def text() -> str:
        return "\n".join(map(printable, _lines(plugins or [])))

    # Importing the solvers takes far longer than listing them.
    is_plain = not (plugins or installed.plugins or "rcd_dist.solvers.catalogue" in sys.modules)
    print(cached_text("list", text) if is_plain else text())
    for fault in installed.load_errors:
        say(make_console(stderr=True), f"Warning: {fault}")


def _lines(plugins: list[str]) -> Iterator[str]:
    from rcd_dist.matrices.formats.options import ReadOptions
    from rcd_dist.solvers.stop import StopRules
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep.planning.catalogue import Catalogue

    solvers, kinds, generators, metrics, _ = Catalogue.with_plugins([Location.of(file) for file in plugins])
    # Looking a name up warns if a plug-in has taken it from a built-in class.
    sections: dict[str, list[tuple[str, type, type[Parameters]]]] = {
        "Solvers": [(name, solvers[name], solver.parameters) for name, solver in solvers],
        "Problem kinds": [(name, kinds[name], kind) for name, kind in kinds],
        "Generators": [(name, generators[name], generator) for name, generator in generators],
    }
    for title, entries in sections.items():
        yield title
        for name, entry, parameters in entries:
            yield from (f"  {name}: {_headline(entry)}", *_describe(parameters))
        yield ""
    if metrics:
        yield from ("Metrics", *(f"  {name}: {_headline(own)}" for name, own in metrics.items()), "")
    yield from ("Stop rules", *_describe(StopRules), "", "Reading a problem's files", *_describe(ReadOptions))


def _headline(entry: object) -> str:
    return inspect.cleandoc(entry.__doc__ or "").partition("\n")[0]


def _describe(parameters: "type[Parameters]") -> Iterator[str]:
    from rcd_dist.base.parameters import choices

    for key, field in parameters.model_fields.items():
        default = "optional" if field.default is None else f"default {field.default}"
        facts = [" | ".join(choices(field)), "required" if field.is_required() else default]
        yield f"      {key} ({'; '.join(filter(None, facts))}): {field.description or ''}".removesuffix(": ")
