"""The git commit that a file or an installed package comes from."""

import json
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

_SECONDS_FOR_GIT = 10


def commit_of(path: Path) -> str:
    """Return the commit of a tracked file or folder, with "-dirty" if it differs from that. Otherwise ""."""
    folder, name = (path, ".") if path.is_dir() else (path.parent, path.name)

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "--literal-pathspecs", "-c", "core.fsmonitor=false", *words]
        return subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_SECONDS_FOR_GIT,
        ).stdout.decode(errors="replace")

    with suppress(OSError, subprocess.SubprocessError):
        if any((parent / ".git").exists() for parent in (folder, *folder.absolute().parents)) and git(
            "ls-files", name
        ):
            return git("rev-parse", "HEAD").strip() + ("-dirty" if git("status", "--porcelain", name) else "")
    return ""


def package_commit() -> str:
    """Return the commit of this package, whether it runs from a checkout or pip took it from a repository."""
    if commit := commit_of(Path(__file__).parents[1]):
        return commit
    with suppress(PackageNotFoundError, KeyError, ValueError):
        return str(
            json.loads(distribution("rcd_dist").read_text("direct_url.json") or "")["vcs_info"]["commit_id"]
        )
    return ""
