"""What the other folders need of users' code: loading it, telling its versions apart, and sending it."""

from rcd_dist.base.plugin_files import (
    Installed,
    PluginFile,
    installed_plugins,
    is_built_in,
    is_importing_plugin,
    named_classes,
)
from rcd_dist.base.user_code.identity import forget_digests, source_identity, why_unknown
from rcd_dist.base.user_code.modules import may_read_unseen_files, mentioned_names
from rcd_dist.base.user_code.reads import Observation, Read, absent_files
from rcd_dist.base.user_code.sending import pickled, require_picklable

__all__ = [
    "Installed",
    "Observation",
    "PluginFile",
    "Read",
    "absent_files",
    "forget_digests",
    "installed_plugins",
    "is_built_in",
    "is_importing_plugin",
    "may_read_unseen_files",
    "mentioned_names",
    "named_classes",
    "pickled",
    "require_picklable",
    "source_identity",
    "why_unknown",
]
