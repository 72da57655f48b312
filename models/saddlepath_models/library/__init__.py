"""The bundled models."""

from importlib.resources import files


def names() -> list[str]:
    entries = files(__name__).iterdir()
    return sorted(entry.name[:-4] for entry in entries if entry.name.endswith(".mod"))


def text(name: str) -> str:
    """The file of one of `names()`."""
    if name not in names():
        raise KeyError(name)
    return files(__name__).joinpath(f"{name}.mod").read_text(encoding="utf-8")


def summary(name: str) -> str:
    """The comment on the file's first line."""
    return text(name).partition("\n")[0].removeprefix("//").strip()
