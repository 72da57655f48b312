"""`saddlepath check`."""

from collections.abc import Mapping

from saddlepath.model import Model


def run(model: Model, parameters: Mapping[str, float], freeze: bool) -> None:
    """A first-order solve goes through every diagnosis, and raises the first that fails."""
    sizes = (len(model.variables), len(model.shocks), len(model.parameters))
    print("{}: {} variable(s), {} shock(s), {} parameter(s)".format(model.name, *sizes))
    for name, condition in model.constraints.items():
        print(f"constraint {name}: binds when {condition}")
    model.solve(order=1, parameters=parameters, freeze=freeze)
    print("ok: there is a steady state, and one stable solution around it")
