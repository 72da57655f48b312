"""Run the Dockerfile's install, start and health commands without Docker, in a temporary folder.

Then install the client alone, and solve a model on that server. Everything stays on loopback.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def instructions(pattern: str) -> list[str]:
    return re.findall(f"^{pattern}$", DOCKERFILE, re.MULTILINE)


def expect(claim: str, holds: bool) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def main(folder: Path) -> None:
    source, image, client = folder / "source", folder / "image", folder / "client"
    source.mkdir()
    for name in " ".join(instructions(r"COPY ([^-].*) \S+")).split():
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    environment = {k: v for k, v in os.environ.items() if not re.match("SADDLEPATH|PYTHON", k)}
    environment["PATH"] = f"{image}/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment |= {"SADDLEPATH_CACHE": str(folder / "cache"), "SADDLEPATH_TOKEN": "packaging"}

    def run(*command: object) -> subprocess.CompletedProcess[str]:
        words = list(map(str, command))
        return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)

    (install,) = instructions("RUN (python -m venv .*)")
    install = install.replace("/opt/saddlepath", str(image))
    subprocess.run(["sh", "-c", install], cwd=source, env=environment, check=True)
    subprocess.run([sys.executable, "-m", "venv", client], check=True)
    subprocess.run([client / "bin/pip", "install", source / "client"], env=environment, check=True)
    alone = client / "bin/saddlepath"
    expect("the client has no JAX", run(client / "bin/python", "-c", "import jax").returncode != 0)
    expect("it says what a private server needs", "install the full" in run(alone, "models").stderr)

    (start,), (probe,) = (instructions(x) for x in ("ENTRYPOINT (.*)", "HEALTHCHECK .* CMD (.*)"))
    command = [*json.loads(start), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout
            address = server.stdout.readline().split()[-1]
            expect("the health check passes", run(*json.loads(probe)).returncode == 0)
            solved = run(alone, "solve", "growth", "--set=alpha=0.5", "--json", "--server", address)
            capital = json.loads(solved.stdout or sys.exit(solved.stderr))["steady_state"]["k"]
            expect("the client alone solves a model", abs(capital - 0.48**2) < 1e-10)
        finally:
            server.terminate()
    expect("SIGTERM ends the server cleanly", server.returncode == 0)
    expect("the health check then fails", run(*json.loads(probe)).returncode != 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
