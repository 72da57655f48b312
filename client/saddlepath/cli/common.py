"""What the commands share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from saddlepath import connect
from saddlepath.cli import display
from saddlepath.errors import RequestError, SolutionWarning
from saddlepath.model import Model


def numbers(settings: list[str] | None) -> dict[str, float]:
    values = {}
    for setting in settings or []:
        name, _, text = setting.partition("=")
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise RequestError(f"--set takes NAME=NUMBER, not '{setting}'") from None
    return values


@contextmanager
def opened(server: str | None, name: str, defines: list[str] | None) -> Iterator[Model]:
    """The model, with its notices and any later warnings shown as plain lines."""
    pairs = (define.partition("=") for define in defines or [])
    macros = {macro.strip(): value if sign else "true" for macro, sign, value in pairs}
    with connect(server) as client, warnings.catch_warnings():
        warnings.simplefilter("always", SolutionWarning)
        warnings.showwarning = lambda message, *_, **__: display.remark("warning", str(message))
        model = client.model(name, macros)
        for notice in model.notices:
            display.remark("note", notice)
        yield model
