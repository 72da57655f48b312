"""Generate the gRPC stubs; with --check, fail if the committed ones are out of date."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1] / "proto"


def generate(target: Path) -> None:
    sources = sorted(str(path.relative_to(ROOT)) for path in ROOT.rglob("*.proto"))
    services = [source for source in sources if "\nservice " in (ROOT / source).read_text()]
    plugins = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    for outputs, files in ((("python", "mypy"), sources), (("grpc_python", "mypy_grpc"), services)):
        flags = [f"--{kind}_out={'quiet:' * ('mypy' in kind)}{target}" for kind in outputs]
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *flags, *files]
        subprocess.run(command, cwd=ROOT, env=plugins, check=True)


def stale_stubs() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        fresh, committed = (
            {
                str(path.relative_to(root)): path.read_bytes()
                for path in root.rglob("*_pb2*.py*")
                if path.suffix != ".pyc"
            }
            for root in (Path(folder), ROOT)
        )
    return sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))


if __name__ == "__main__":
    if "--check" not in sys.argv:
        generate(ROOT)
    elif stale := stale_stubs():
        sys.exit(f"Out of date, run `make stubs`: {', '.join(stale)}")
