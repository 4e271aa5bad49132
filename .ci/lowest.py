"""Print the lower bounds in pyproject.toml as exact requirements, so that a bound that cannot be installed fails."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["spss"]:
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound in pyproject.toml.")
    print(requirement.replace(">=", "=="))
