"""Settings for `make docs`. Neither the build nor the pages that it writes use the network."""

import inspect
import sys
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import rcd_dist

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "rcd_dist"
release = rcd_dist.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "generated"]

myst_heading_anchors = 4  # so that links to headings work as they do on a git host
smartquotes = False  # It would turn the -- of a flag into a dash.
default_role = "py:obj"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types in words, without internal aliases.
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "rcd_dist"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

_PUBLIC_MODULES = ("rcd_dist", "rcd_dist.plugin", "rcd_dist.testing")
# The methods that users may rely on. Where classes share one, it is shown on the first only.
_METHODS = {
    "Composite": "at, prox",
    "EiCP": "at, prox, to_scipy",
    "EiCPPoint": "objective, gradient, residual, new_direction, projected_gradient_step, line, move",
    "Generator": "rows, row_room",
    "LeastSquares": "to_scipy",
    "Parameters": "parse",
    "Problem": "residual, objective, gradient, project, prox, at",
    "ProblemKind": "build, planned_tags",
    "Solver": (
        "advance, solution, objective, residual_hint, cached_evaluation, is_cache_exact, after_restore, "
        "restart_at, picked_name, converges_globally, delegates_to, revision_for, objection, for_problem, "
        "working_memory"
    ),
    "Tags": "has",
}
_logger = logging.getLogger(__name__)


def _kind_of(value):
    """Return the autodoc object type of a public value, or None if it has no docstring of ours."""
    if not getattr(value, "__module__", "").startswith("rcd_dist"):
        return None
    if inspect.isclass(value):
        return "exception" if issubclass(value, Exception) else "class"
    return "function" if inspect.isfunction(value) else None


class PublicNames(SphinxDirective):
    """`.. public-names:: MODULE KIND ...` documents every name of those kinds in the module's `__all__`."""

    required_arguments = 2
    optional_arguments = 2

    def run(self):
        module, kinds = import_module(self.arguments[0]), self.arguments[1:]
        entries = []
        for name in sorted(module.__all__, key=str.lower):
            kind = _kind_of(getattr(module, name))
            if kind in kinds:
                members = f"\n   :members: {_METHODS[name]}" if name in _METHODS else ""
                entries.append(f".. auto{kind}:: {module.__name__}.{name}{members}\n")
        return self.parse_text_to_nodes("\n".join(entries))


def _link_files_outside_the_manual(app, doctree):
    """Offer a Markdown file such as ../CONTRIBUTING.md as a download, since it is no page of the site."""
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and link["refdomain"] == "doc":
            file = Path(app.srcdir, f"{link['reftarget']}.md").resolve()
            if file.is_file() and not file.is_relative_to(app.srcdir):
                target = "../" + file.relative_to(app.srcdir.parent).as_posix()
                link.replace_self(addnodes.download_reference("", "", *link.children, reftarget=target))


def _refuse_latex(app, doctree):
    for formula in doctree.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)):
        _logger.warning("LaTeX needs MathJax from the network. Write plain text.", location=formula)


def _require_every_public_name(app, env):
    documented = env.get_domain("py").objects
    for module in _PUBLIC_MODULES:
        for name in import_module(module).__all__:
            if f"{module}.{name}" not in documented:
                _logger.warning(f"{module}.{name} is not a function or class. Describe it in docs/api.rst.")


def setup(app):
    app.add_directive("public-names", PublicNames)
    app.connect("doctree-read", _link_files_outside_the_manual, priority=400)  # before downloads are copied
    app.connect("doctree-read", _refuse_latex)
    app.connect("env-check-consistency", _require_every_public_name)
