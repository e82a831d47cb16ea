"""Print pip constraints that pin what users install to its lower bound."""

from pathlib import Path

import tomllib

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["data"], *extras["plot"], *extras["dask"]]:
    name, version = requirement.split(">=")
    print(f"{name.split('[')[0]}=={version}")
