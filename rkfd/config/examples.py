"""The example configs. A wheel has them inside the package, and a checkout next to it."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def examples() -> dict[str, Path]:
    """Return the YAML file of each example config, by its name without the suffix."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def summary(example: Path) -> str:
    """Return an example config's description, which is the comment on its first line."""
    return example.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def companions(example: Path) -> list[Path]:
    """Return the data files that an example config names, which must be copied with it."""
    text = example.read_text(encoding="utf-8")
    return [
        path for path in FOLDER.iterdir() if path.suffix != ".yaml" and f"file: {path.name}" in text
    ]
