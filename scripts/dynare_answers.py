"""Dynare's answers for an unedited file, at its first `stoch_simul`."""

import hashlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import scipy.io

STAND_IN = Path(__file__).with_name("first_stoch_simul.m")
NO_ESTIMATION = (
    "function varargout = dynare_estimation(varargin)\n  error('it estimates first');\nend\n"
)


class DynareFails(Exception):
    """Dynare gives no answer to compare with."""


def answers(path: Path, cache: Path, timeout: float = 180) -> dict:
    """`cache` keeps answers and failures, under a hash of the model files beside `path`."""
    texts = [x.read_bytes() for x in sorted(path.parent.glob("*.mod"))]
    key = f"{path.stem}-{hashlib.sha256(b''.join(texts)).hexdigest()[:16]}"
    saved, failure = cache / f"{key}.mat", cache / f"{key}.txt"
    if not saved.exists() and not failure.exists():
        cache.mkdir(parents=True, exist_ok=True)
        try:
            saved.write_bytes(_run(path, timeout))
        except DynareFails as error:
            failure.write_text(str(error), encoding="utf-8")
    if not saved.exists():
        raise DynareFails(failure.read_text(encoding="utf-8"))
    return scipy.io.loadmat(saved, simplify_cells=True)["out"]


def _run(path: Path, timeout: float) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        # Files include from the folder above them too.
        above = Path(name)
        for neighbour in filter(Path.is_file, path.parent.parent.glob("*.[mi][on][dc]")):
            shutil.copy(neighbour, above)
        folder = shutil.copytree(path.parent, above / "model")
        shutil.copy(STAND_IN, folder / "stoch_simul.m")
        (folder / "dynare_estimation.m").write_text(NO_ESTIMATION)
        # Dynare 4 left a script under the model's name, which Dynare 5 trips over.
        for stale in ("out.mat", f"{path.stem}.m"):
            (folder / stale).unlink(missing_ok=True)
        call = f"dynare {path.name} nograph nolog nostrict"
        command = ["octave", "--no-gui", "--quiet", "--eval", call]
        try:
            finished = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            raise DynareFails(f"no answer within {timeout:g} s") from None
        if not (folder / "out.mat").exists():
            errors = re.findall(r"(?im)^error: (?!ignoring).*", finished.stdout + finished.stderr)
            raise DynareFails(errors[0] if errors else "it reaches no stoch_simul")
        return (folder / "out.mat").read_bytes()
