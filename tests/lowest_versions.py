"""Print each lower bound in pyproject.toml as an exact version, for `make test-lowest`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in group:
            if ">=" in requirement:
                print(requirement.replace(">=", "=="))
