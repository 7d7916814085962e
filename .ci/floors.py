"""Print pip constraints that pin each dependency of a user to the floor in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
optional = [each for name in ("plot", "dask", "boost", "formula") for each in extras[name]]
for requirement in project["dependencies"] + optional:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
