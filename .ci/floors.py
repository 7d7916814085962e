"""Print pip constraints that pin each dependency of a user to the floor in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["boost"]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
