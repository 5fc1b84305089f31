"""Print what it takes to build and run the package, with the extras that are named as arguments."""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path(__file__).with_name("pyproject.toml").read_text())
extras = (name for extra in sys.argv[1:] for name in settings["project"]["optional-dependencies"][extra])
print(*settings["build-system"]["requires"], *settings["project"]["dependencies"], *extras, sep="\n")
