"""Run Dynare, the oracle and the peer, in a scratch folder. Needs Octave with Dynare 5."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import scipy.io

QUIET = "irf=0, noprint, nograph, nocorr, nodecomposition"


def without_constraints(text: str) -> str:
    """Dynare's perturbation takes each equation as written, and Dynare 5 cannot read '⟂'."""
    return re.sub(r"⟂[^;]*|,\s*mcp='[^']*'", "", text)


def run_dynare(
    text: str,
    code: str,
    inputs: dict | None = None,
    timeout: float = 900,
    beside: Path | None = None,
) -> dict:
    """Run a model file, then Octave `code` with `inputs` defined; returns its struct `out`.

    With `beside`, the text takes that file's name, in a copy of its folder.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, stem = Path(name), beside.stem if beside else "m"
        if beside:
            shutil.copytree(beside.parent, folder, dirs_exist_ok=True)
        (folder / f"{stem}.mod").write_text(text, encoding="utf-8")
        scipy.io.savemat(folder / "inputs.mat", inputs or {"unused": 0})
        script = f"dynare {stem} nograph nolog\nload inputs.mat\n{code}\nsave -v7 out.mat out\n"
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
