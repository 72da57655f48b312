"""From `.mod` text to a checked model and its expression graph. No JAX, no files of the user's.

`language` reads the text, `model` is the result, and `graph` holds the expressions and the
forms of a model that the solvers need.
"""

from saddlepath_models.errors import Location, ModelError
from saddlepath_models.language.reader import read_model
from saddlepath_models.model import Model

__all__ = ["Location", "Model", "ModelError", "read_model"]
