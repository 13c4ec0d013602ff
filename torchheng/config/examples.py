"""The bundled configs."""

from pathlib import Path

from torchheng.errors import InputError, suggestion

_PACKAGE = Path(__file__).resolve().parent.parent


def examples() -> dict[str, Path]:
    """Each bundled config by name. A wheel holds them inside the package, and a checkout beside it."""
    folder = (
        _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(source: str | Path) -> Path:
    """A config file, a run folder's config, or a bundled config by name."""
    path = Path(source)
    if path.is_file() or path.is_fifo():
        return path
    if (path / "config.yaml").is_file():
        return path / "config.yaml"
    if str(source) in (bundled := examples()):
        return bundled[str(source)]
    hint = suggestion(str(source), bundled) or "; `torchheng example` lists the bundled ones"
    raise InputError(f"no such config file, run folder or bundled example{hint}", place=str(source))
