"""Run Dynare, the oracle and the peer, in a scratch folder. Needs Octave with Dynare 5."""

import re
import subprocess
import tempfile
from pathlib import Path

import scipy.io

QUIET = "irf=0, noprint, nograph, nocorr, nodecomposition"


def without_constraints(text: str) -> str:
    """Dynare's perturbation takes each equation as written, and Dynare 5 cannot read '⟂'."""
    return re.sub(r"⟂[^;]*|,\s*mcp='[^']*'", "", text)


def run_dynare(text: str, code: str, inputs: dict | None = None, timeout: float = 900) -> dict:
    """Run a model file, then Octave `code` with `inputs` defined; returns its struct `out`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "m.mod").write_text(text, encoding="utf-8")
        scipy.io.savemat(folder / "inputs.mat", inputs or {"unused": 0})
        script = f"dynare m nograph nolog\nload inputs.mat\n{code}\nsave -v7 out.mat out\n"
        (folder / "job.m").write_text(script)
        finished = subprocess.run(
            ["octave", "--no-gui", "--quiet", "job.m"],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
        if not (folder / "out.mat").exists():
            raise RuntimeError(
                f"Dynare failed:\n{finished.stdout[-1500:]}{finished.stderr[-1500:]}"
            )
        return scipy.io.loadmat(folder / "out.mat", simplify_cells=True)["out"]
