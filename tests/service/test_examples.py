"""The demo takes minutes to run, but must at least find what it imports."""

import runpy
from pathlib import Path


def test_the_demo_loads():
    assert callable(runpy.run_path(str(Path(__file__).parents[2] / "examples/demo.py"))["main"])
