"""Tokens and certificates, which both ends read in the same way. No error shows a secret."""

import os
import re
import ssl
from pathlib import Path

File = str | os.PathLike[str]


class CredentialError(ValueError):
    """A token or a certificate cannot be used."""


def find_token(token: str | None = None, file: File | None = None) -> str | None:
    """The first that is set of `token`, `file`, SADDLEPATH_TOKEN and SADDLEPATH_TOKEN_FILE."""
    if not token and not file:
        token, file = os.environ.get("SADDLEPATH_TOKEN"), os.environ.get("SADDLEPATH_TOKEN_FILE")
    if token:
        return _checked(token, "the token")
    if not file:
        return None
    data = _read(file)
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return _checked(data.decode(encoding, "replace"), f"{file}: the token")


def read_authorities(file: File) -> bytes:
    """Checked here, since gRPC would only say that every handshake fails."""
    data = _read(file)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(Path(file).expanduser())
    except ssl.SSLError:
        raise CredentialError(f"{file}: holds no PEM certificate") from None
    return data


def read_identity(certificate: File, key: File | None) -> tuple[bytes, bytes]:
    """A private key and its certificate chain. Without `key`, the one file holds both."""

    def refuse_passphrase() -> str:
        raise CredentialError(f"{key}: the key must not need a passphrase")

    key = key or certificate
    pair = _read(key), _read(certificate)
    try:
        paths = Path(certificate).expanduser(), Path(key).expanduser()
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(*paths, refuse_passphrase)
    except ssl.SSLError:
        cause = f"is not a PEM certificate whose private key is in {key}"
        raise CredentialError(f"{certificate}: {cause}") from None
    return pair


def _checked(token: str, what: str) -> str:
    if not re.fullmatch(r"[ -~]{1,4096}", token := token.strip()):
        raise CredentialError(f"{what} must be one line of 1 to 4,096 ASCII characters")
    return token


def _read(file: File) -> bytes:
    try:
        return Path(file).expanduser().read_bytes()
    except OSError as error:
        raise CredentialError(f"{file}: cannot be read: {error.strerror}") from None
