"""What the other folders need of users' code: loading it, telling its versions apart, and sending it."""

from rcd_dist.base.code_identity import forget_digests, source_identity, why_unknown
from rcd_dist.base.code_sending import pickled, require_picklable
from rcd_dist.base.plugin_files import (
    Installed,
    PluginFile,
    installed_plugins,
    is_built_in,
    is_importing_plugin,
    named_classes,
)

__all__ = [
    "Installed",
    "PluginFile",
    "forget_digests",
    "installed_plugins",
    "is_built_in",
    "is_importing_plugin",
    "named_classes",
    "pickled",
    "require_picklable",
    "source_identity",
    "why_unknown",
]
