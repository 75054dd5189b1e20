"""The example configs, which a wheel holds inside the package and a checkout beside it."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def summary(example: Path) -> str:
    return example.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def companions(example: Path) -> list[Path]:
    """The data files that an example names."""
    text = example.read_text(encoding="utf-8")
    return [
        path for path in FOLDER.iterdir() if path.suffix != ".yaml" and f"file: {path.name}" in text
    ]
