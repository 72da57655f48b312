"""How a client encrypts its traffic."""

import os
from dataclasses import dataclass

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Tls:
    """Names of PEM files. With none, the server's certificate must be from a public authority."""

    #: The authorities, one of which signed the server's certificate.
    ca: File | None = None
    #: This client's certificate, for a server that asks for one.
    cert: File | None = None
    #: That certificate's private key, unless its file holds the key too.
    key: File | None = None


def from_environment() -> Tls | None:
    files = [os.environ.get(f"SADDLEPATH_TLS_{name}") or None for name in ("CA", "CERT", "KEY")]
    return Tls(*files) if any(files) else None
