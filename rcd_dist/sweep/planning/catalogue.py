"""The solvers, problem kinds and generators that a workflow or command can use, including its plug-ins'."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from rcd_dist.base.plugin_loading import PluginFile
from rcd_dist.base.registry import Registry
from rcd_dist.errors import InputError, at, file_errors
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

    @classmethod
    def with_plugins(cls, files: Sequence[Location]) -> Self:
        """Execute the plug-in files, and return the built-in catalogue extended by their classes."""
        registries: list[Registry[Any]] = [SOLVERS, KINDS, GENERATORS]
        modules = []
        for file in files:
            with file_errors(f"read {file}"), file.open() as binary, at(str(file)), decoded(binary) as text:
                plugin = PluginFile(str(file), text.read().rstrip("\x1a"))
            modules.append(plugin.load())
            if not any(registry.found_in(modules[-1]) for registry in registries):
                raise InputError(
                    f"{file} adds nothing. Define a subclass of Solver, ProblemKind or Generator from "
                    'rcd_dist.plugin, and give it a line like name = "mine".'
                )
        return cls(*(registry.extended(modules) for registry in registries))
