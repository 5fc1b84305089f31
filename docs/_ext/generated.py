"""The parts of the manual that are generated: the reference's tables, and the site's navigation.

A line such as `<!-- generated: solvers -->` in a page stands for the table of that name in `TABLES`. A git
host hides the line, so the text beside it should name a command that shows the same facts.
"""

import inspect
import re
from collections import defaultdict

import typer

from rcd_dist.base.parameters import choices
from rcd_dist.cli.app import app
from rcd_dist.matrices.formats.catalogue import FORMATS
from rcd_dist.matrices.formats.content import all_formats
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.results.report_tables import FigureSettings, TableSettings
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.tuning import TuningSettings


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def _names(names):
    return ", ".join(f"`{name}`" for name in names)


def _plain(text):
    """Return text from the code with its Markdown characters escaped, apart from backticks."""
    return re.sub(r"[*<\[]", r"\\\g<0>", text or "")


def _headline(entry):
    return _plain(inspect.cleandoc(entry.__doc__ or "").partition("\n")[0])


def _with_needs(solver):
    return f"{_headline(solver)} Needs: {' or '.join(map(_names, solver.needs.alternatives))}."


def _default_and_meaning(field):
    meaning = _plain(field.description)
    if values := choices(field):
        meaning += f". One of {_names(values)}"
    if field.is_required():
        return "required", meaning
    return "" if field.default is None else f"`{field.default}`", meaning


def _settings(model):
    rows = [(f"`{key}`", *_default_and_meaning(field)) for key, field in model.model_fields.items()]
    return _table(["Key", "Default", "Meaning"], rows)


def _catalogue(title, registry, model_of=lambda entry: entry, describe=_headline):
    """Return a table of the entries, and one of their keys, in which a key that several share stands once."""
    entries, owners = [], defaultdict(list)
    for name, entry in registry:
        fields = model_of(entry).model_fields
        entries.append((f"`{name}`", describe(entry), _names(fields)))
        for key, field in fields.items():
            owners[key, *_default_and_meaning(field)].append(name)
    keys = [(f"`{key}`", _names(names), *facts) for (key, *facts), names in owners.items()]
    keys.sort(key=lambda row: row[0].strip("`").lower())
    return "\n".join(
        [_table([title, "Description", "Keys"], entries), _table(["Key", "For", "Default", "Meaning"], keys)]
    )


def _commands(command, name):
    """Yield the description of a command and of each command below it."""
    context = command.context_class(command, info_name=name)
    rows = []
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            usage, meaning = record
            if parameter.param_type_name == "argument":
                usage = usage.split()[0].upper()  # without its Python type
            rows.append((f"`{usage}`", _plain(meaning)))
    yield f"### `{name}`\n\n{_plain(command.help)}\n"
    if rows:
        yield _table(["Argument or flag", "Meaning"], rows)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {word}")


def _formats():
    formats = all_formats().items()
    rows = [(f"`{name}`", _names(FORMATS[name].aliases), _plain(own.description)) for name, own in formats]
    return _table(["`format`", "Also called", "File"], rows)


def _variables(variables):
    rows = [(f"`{name}`", variable.kind, _plain(variable.meaning)) for name, variable in variables.items()]
    return _table(["Variable", "Type", "Meaning"], rows)


TABLES = {
    "commands": lambda: "\n".join(_commands(typer.main.get_command(app), "rcd")),
    "solvers": lambda: _catalogue("Solver", SOLVERS, lambda solver: solver.parameters, _with_needs),
    "kinds": lambda: _catalogue("Kind", KINDS),
    "generators": lambda: _catalogue("Generator", GENERATORS),
    "stop rules": lambda: _settings(StopRules),
    "tuning": lambda: _settings(TuningSettings),
    "table": lambda: _settings(TableSettings),
    "figure": lambda: _settings(FigureSettings),
    "formats": _formats,
    "file options": lambda: _settings(ReadOptions),
    "input variables": lambda: _variables(INPUT_VARIABLES),
    "outcome variables": lambda: _variables(OUTCOME_VARIABLES),
}


def with_tables(page):
    """Return a page's Markdown with its tables filled in."""
    return re.sub(r"^<!-- generated: (.*) -->$", lambda line: TABLES[line[1]](), page, flags=re.MULTILINE)


def with_navigation(index):
    """Return the first page with a toctree for each list of links, which a git host can show as it is."""
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        if pages := re.findall(r"^- \[.*?\]\(([\w-]+)\.\w+\)", section, re.MULTILINE):
            index += "\n".join(["", "```{toctree}", f":caption: {caption}", ":hidden:", "", *pages, "```\n"])
    return index


def _expand(sphinx, name, source):
    source[0] = with_tables(with_navigation(source[0]) if name == sphinx.config.root_doc else source[0])


def setup(sphinx):
    sphinx.connect("source-read", _expand)
