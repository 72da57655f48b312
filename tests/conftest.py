import pytest
from hypothesis import settings

import saddlepath as sp

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def own_environment(request):
    """Tests reach no server of the user's, and keep compiled kernels beside pytest's cache."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("SERVER", "TOKEN", "TOKEN_FILE", "TLS_CA", "TLS_CERT", "TLS_KEY"):
            patch.delenv(f"SADDLEPATH_{name}", raising=False)
        patch.setenv("SADDLEPATH_CACHE", str(request.config.cache.mkdir("kernels")))
        patch.setenv("SADDLEPATH_WORKERS", "2")
        yield


@pytest.fixture(scope="session")
def client(own_environment):
    with sp.connect() as connected:
        yield connected


@pytest.fixture
def model_from(client, tmp_path):
    def load(text, **defines):
        path = tmp_path / "model.mod"
        path.write_text(text, encoding="utf-8")
        return client.model(path, defines)

    return load
