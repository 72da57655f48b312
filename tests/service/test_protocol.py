"""The proto files as a contract with programs in other languages."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import TESTS

PROTO, NODE = TESTS.parent / "proto", TESTS.parent / "examples" / "node"


@pytest.mark.parametrize(
    ("old", "new", "breaks"),
    [
        ("int32 order = 3;", "int32 order = 3; int32 added = 999;", False),
        ("int32 order = 3;", "int32 order = 999;", True),
        ("int32 order = 3;", "string order = 3;", True),
        ("rpc ListModels(", "rpc Renamed(", True),
    ],
)
def test_only_additions_pass_the_check_against_the_release(tmp_path, old, new, breaks):
    copy = shutil.copytree(PROTO, tmp_path / "proto", ignore=shutil.ignore_patterns("*.py*"))
    file = copy / "saddlepath_proto/v1/solver.proto"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    buf = Path(sys.executable).with_name("buf")
    checked = subprocess.run([buf, "breaking", copy, "--against", PROTO / "released.binpb"])
    assert checked.returncode == (100 if breaks else 0)


@pytest.mark.skipif(
    not (NODE / "node_modules").is_dir(), reason="`make test` installs it, with npm"
)
def test_node_solves_a_batch_from_the_proto_files_alone(client, monkeypatch):
    monkeypatch.setenv("SADDLEPATH_TOKEN", client._connection.metadata[0][1].split()[1])
    printed = subprocess.check_output(["node", NODE / "solve.mjs", client.address], timeout=300)
    low, high, explosive = map(json.loads, printed.splitlines())
    assert low["steadyState"]["k"] == pytest.approx(0.24 ** (4 / 3))
    assert high["steadyState"]["k"] == pytest.approx(0.48**2)
    assert explosive == {"draw": 2, "status": "STATUS_NO_STABLE_SOLUTION", "steadyState": None}
