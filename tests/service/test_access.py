"""One shared server behind mutual TLS and a token, with its log and its metrics."""

import http.client
import json
import sys
import time
from types import SimpleNamespace

import grpc
import pytest
import trustme
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

import saddlepath as sp
from saddlepath_proto.v1 import solver_pb2 as pb
from saddlepath_proto.v1 import solver_pb2_grpc
from saddlepath_server import __main__ as serving
from support import running_server

TOKEN = "a-secret-4711"
BEARER = [("authorization", f"Bearer {TOKEN}")]
LOAD = "saddlepath.v1.Solver/LoadModel"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, ours, theirs = tmp_path_factory.mktemp("access"), trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(folder / "ca")
    theirs.cert_pem.write_to_path(folder / "other_ca")
    server = ours.issue_cert("127.0.0.1")
    server.cert_chain_pems[0].write_to_path(folder / "cert")
    server.private_key_pem.write_to_path(folder / "key")
    for name, authority in (("ada", ours), ("stranger", theirs)):
        issued = authority.issue_cert("client.test", common_name=name)
        issued.private_key_and_cert_chain_pem.write_to_path(folder / name)
    (folder / "token").write_text(f"{TOKEN}\r\n", "utf-8-sig")
    (folder / "empty").write_text("\n")
    return folder


@pytest.fixture(scope="module")
def server(files):
    flags = ["--tls-cert", files / "cert", "--tls-key", files / "key", "--metrics", "127.0.0.1:0"]
    flags += ["--tls-client-ca", files / "ca", "--token-file", files / "token", "--workers", 1]
    with (files / "log").open("w") as log, running_server(flags=flags, log=log) as running:
        process, address = running
        tls, ada = sp.Tls(files / "ca", files / "ada"), (files / "ada").read_bytes()
        credentials = grpc.ssl_channel_credentials((files / "ca").read_bytes(), ada, ada)
        with (
            sp.connect(address, token=TOKEN, tls=tls) as client,
            grpc.secure_channel(address, credentials) as channel,
        ):
            http = process.stdout.readline().split()[-1]
            yield SimpleNamespace(**locals())


def page(server, path):
    connection = http.client.HTTPConnection(server.http)
    connection.request("GET", path)
    return connection.getresponse().read().decode()


def metric(server, name, **labels):
    samples = (
        x for y in text_string_to_metric_families(page(server, "/metrics")) for x in y.samples
    )
    return sum(x.value for x in samples if x.name == name and labels.items() <= x.labels.items())


def logged(files, **fields):
    for _ in range(100):
        text = (files / "log").read_text()  # gRPC itself reports failed handshakes as plain text
        lines = [json.loads(line) for line in text.splitlines() if line.startswith("{")]
        if found := [line for line in lines if fields.items() <= line.items()]:
            return found[-1]
        time.sleep(0.05)
    pytest.fail(f"no line of the log has {fields}")


def test_a_bad_certificate_on_either_side_is_refused(server, files):
    for ca, cert in (("ca", "stranger"), ("ca", None), ("other_ca", "ada"), (None, None)):
        tls = ca and sp.Tls(files / ca, cert and files / cert)
        with (
            sp.connect(server.address, token=TOKEN, tls=tls) as client,
            pytest.raises(sp.ServerError, match="cannot reach"),
        ):
            client.models()
    assert "growth" in server.client.models()


def test_the_environment_sets_up_a_client(server, files, monkeypatch):
    for name, file in (("TLS_CA", "ca"), ("TLS_CERT", "ada"), ("TOKEN_FILE", "token")):
        monkeypatch.setenv(f"SADDLEPATH_{name}", str(files / file))
    with sp.connect(server.address) as client:
        assert "growth" in client.models()


def test_every_service_needs_the_token_and_no_token_is_logged(server, files):
    reflection = reflection_pb2_grpc.ServerReflectionStub(server.channel).ServerReflectionInfo
    request = reflection_pb2.ServerReflectionRequest(list_services="")
    (reply,) = reflection(iter([request]), metadata=BEARER)
    names = {x.name for x in reply.list_services_response.service}
    assert {"saddlepath.v1.Solver", "saddlepath.v1.Operations"} <= names
    for method in (LOAD, "saddlepath.v1.Operations/GetServerInfo"):
        for metadata in ([], [("authorization", f"Bearer {TOKEN}0")]):
            with pytest.raises(grpc.RpcError) as caught:
                server.channel.unary_unary(f"/{method}")(b"", metadata=metadata)
            assert caught.value.code() is grpc.StatusCode.UNAUTHENTICATED
        assert logged(files, method=method, code="UNAUTHENTICATED")["client"] == "ada"
        assert metric(server, "saddlepath_calls_total", method=method, code="UNAUTHENTICATED") == 2
    assert TOKEN not in (files / "log").read_text() + page(server, "/metrics")


def test_malformed_and_oversized_messages_get_their_codes(server):
    info = server.client.server_info()
    assert (info["version"], info["workers"], info["on_cluster"]) == (sp.__version__, 1, False)
    assert [device[:3] for device in info["devices"]] in (["cpu"], ["gpu"])
    too_long = bytes(info["limits"]["message_bytes"] + 1)
    load = server.channel.unary_unary(f"/{LOAD}")
    batch = server.channel.stream_stream("/saddlepath.v1.Solver/SolveBatch")
    for data, code in ((b"\xff\xff", "INVALID_ARGUMENT"), (too_long, "RESOURCE_EXHAUSTED")):
        with pytest.raises(grpc.RpcError) as unary:
            load(data, metadata=BEARER)
        with pytest.raises(grpc.RpcError) as streaming:
            list(batch(iter([data]), metadata=BEARER))
        assert unary.value.code().name == streaming.value.code().name == code
    assert "growth" in server.client.models()


def test_draws_and_deadlines_are_counted(server, files):
    model = server.client.model("growth")
    assert not any(result.ok for result in model.solve_many([{"nothing": 1}] * 3))
    assert metric(server, "saddlepath_draws_total", status="invalid_parameters") == 3

    def stalled():
        yield pb.SolveBatchRequest(setup=pb.Setup(model_id=model.id))
        time.sleep(3)

    with pytest.raises(grpc.RpcError):
        list(solver_pb2_grpc.SolverStub(server.channel).SolveBatch(stalled(), 0.5, BEARER))
    assert logged(files, code="DEADLINE_EXCEEDED")["method"].endswith("SolveBatch")
    assert metric(server, "saddlepath_open_calls") == 0
    assert page(server, "/healthz") == "200 OK"


@pytest.mark.parametrize(
    ("flags", "cause"),
    {
        "--listen 0.0.0.0:0 --token-file token": "not encrypted",
        "--listen 0.0.0.0:0 --tls-cert ada": "anyone could call",
        "--tls-client-ca ca": "need --tls-cert",
        "--tls-cert cert --tls-key ada": "whose private key",
        "--tls-cert ada --tls-client-ca token": "no PEM certificate",
        "--token-file empty": "one line",
        "--token-file=": "is empty",
        "--token-file absent": "cannot be read",
        "--listen 127.0.0.1:70000": "HOST:PORT",
    }.items(),
)
def test_an_unsafe_or_broken_setup_does_not_start(files, monkeypatch, flags, cause):
    monkeypatch.chdir(files)
    monkeypatch.setattr(sys, "argv", ["serve", *flags.split()])
    monkeypatch.setattr(serving.logs, "start", lambda level: None)
    monkeypatch.setattr(serving, "make_pool", lambda options: pytest.fail("it would listen"))
    with pytest.raises(SystemExit, match=cause):
        serving.main()
