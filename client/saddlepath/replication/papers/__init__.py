"""What each paper reports, as its text and tables have it."""

from saddlepath.errors import RequestError
from saddlepath.replication.paper import Paper
from saddlepath.replication.papers import (
    asset_liability,
    deposit_withdrawal,
    interbank_default,
    loan_losses,
    macroprudential_housing,
)

_MODULES = (
    asset_liability,
    deposit_withdrawal,
    interbank_default,
    loan_losses,
    macroprudential_housing,
)
PAPERS: dict[str, Paper] = {module.PAPER.model: module.PAPER for module in _MODULES}


def find(name: str) -> Paper:
    try:
        return PAPERS[name.replace("-", "_")]
    except KeyError:
        raise RequestError(f"there is no paper '{name}'; choose from {', '.join(PAPERS)}") from None
