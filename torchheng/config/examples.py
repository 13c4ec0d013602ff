"""The bundled configs."""

from pathlib import Path

from torchheng.errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parent.parent


def examples() -> dict[str, Path]:
    """The path of each bundled config, by name in alphabetical order."""
    # A wheel holds them inside the package, and a checkout beside it.
    folder = _PACKAGE / "configs"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    paths = sorted(folder.glob("*.yaml"))
    return {path.stem: path for path in paths}


def locate(source: str | Path) -> Path:
    """The path of a config file, of a run folder's config, or of a bundled config by name."""
    path = Path(source)
    # A pipe is what a shell passes for <(command).
    if path.is_file() or path.is_fifo():
        return path
    in_run_folder = path / "config.yaml"
    if in_run_folder.is_file():
        return in_run_folder
    name = str(source)
    bundled = examples()
    if name in bundled:
        return bundled[name]
    hint = suggestion(name, bundled)
    if not hint:
        hint = "; `torchheng example` lists the bundled ones"
    raise InputError(f"no such config file, run folder or bundled example{hint}", place=name)
