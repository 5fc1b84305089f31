"""The solvers, problem kinds, generators and metrics that a workflow or command can name."""

import pkgutil
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple, Self, cast

from rcd_dist.base.plugin_files import PluginFile, installed_plugins
from rcd_dist.base.registry import Registry
from rcd_dist.errors import InputError, at, file_errors, unknown
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.storage.location import Location
from rcd_dist.storage.text import decoded


class Catalogue(NamedTuple):
    solvers: Registry[Solver]
    kinds: Registry[ProblemKind]
    generators: Registry[Generator]
    metrics: dict[str, Callable[..., Any]]
    modules: Sequence[ModuleType] = ()  # of the plug-in files

    def function(self, name: str) -> Callable[..., Any]:
        """Return a plug-in file's function, or a library's that is named like "scipy.optimize:rosen"."""
        found = {id(own): own for module in self.modules if callable(own := vars(module).get(name))}
        if len(found) > 1:
            raise InputError(f"two plug-ins have a function {name!r}. Rename one.")
        with suppress(ImportError, AttributeError, ValueError):
            if callable(function := found.popitem()[1] if found else pkgutil.resolve_name(name)):
                return cast(Callable[..., Any], function)
        raise InputError(
            f"there is no function {name!r}. List its file in `plugins`, or name it with its module, like "
            '"scipy.optimize:rosen".'
        )

    def metric(self, name: str) -> Callable[..., Any]:
        if name not in self.metrics:
            raise InputError(
                f"{unknown('metric', name, self.metrics)} Mark a function with @rcd_dist.plugin.metric, "
                "and list its file in `plugins`."
            )
        return self.metrics[name]

    @classmethod
    def with_plugins(cls, files: Sequence[Location], named: Collection[str] = ()) -> Self:
        """Execute the plug-in files, and return the built-in catalogue extended by their classes.

        `named` has the texts of a workflow that may be the names of plain functions.
        """
        registries: list[Registry[Any]] = [SOLVERS, KINDS, GENERATORS]
        modules, metrics = [], dict[str, Any]()
        for file in files:
            with file_errors(f"read {file}"), file.open() as binary, at(str(file)), decoded(binary) as text:
                plugin = PluginFile(str(file), text.read().rstrip("\x1a"))
            modules.append(plugin.load())
            for name, function in (own := _metrics_in(modules[-1])).items():
                if metrics.setdefault(name, function) is not function:
                    raise InputError(f"{file}: another plug-in has a metric {name!r} too. Rename one.")
            has_function = any(callable(vars(modules[-1]).get(name)) for name in named)
            if not (own or has_function) and not any(
                registry.found_in(modules[-1]) for registry in registries
            ):
                raise InputError(
                    f"{file} adds nothing. Define a subclass of Solver, ProblemKind or Generator from "
                    'rcd_dist.plugin, and give it a line like name = "mine". Or mark a function with '
                    "@metric, or name one as a problem's fun."
                )
        installed = (item for plugin in installed_plugins().plugins for item in _metrics_in(plugin).items())
        solvers, kinds, generators = (registry.extended(modules) for registry in registries)
        return cls(solvers, kinds, generators, dict(installed) | metrics, modules)


def _metrics_in(plugin: object) -> dict[str, Callable[..., Any]]:
    return {name: own for name, own in vars(plugin).items() if getattr(own, "is_rcd_metric", None) is True}
