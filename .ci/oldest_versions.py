"""Print pip constraints that pin the libraries that users install to their lower bounds."""

from pathlib import Path

import tomllib

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
tables = [name for name in extras["test"] if name.startswith(("polars", "pyarrow"))]
for group in (project["dependencies"], extras["data"], extras["plot"], extras["dask"], tables):
    for requirement in group:
        name, version = requirement.split(">=")
        print(f"{name.split('[')[0]}=={version}")
