"""Certificates for the tests of TLS. conftest.py hands them out as the fixture `pki`."""

import ssl
from pathlib import Path
from typing import Optional

from harness.process import run


def make_certificate(folder: Path, name: str, issuer: Optional[str] = None) -> None:
    """NAME.crt and NAME.key, which can sign others in turn."""
    signer = ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"] if issuer else []
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
        "-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt",
        "-addext", "subjectAltName=DNS:localhost,DNS:cache.test", *signer, cwd=folder, check=True)


def make_certificates(folder: Path) -> Path:
    """NAME.crt and NAME.key for an authority, for three that it signed, and for an outsider."""
    for name in ("ca", "outsider", "first", "second", "client"):
        make_certificate(folder, name, None if name in ("ca", "outsider") else "ca")
    return folder


def context_of(pki: Path, identity: Optional[str] = None) -> ssl.SSLContext:
    """A client's context that trusts the authority, and shows the certificate `identity`."""
    context = ssl.create_default_context(cafile=pki / "ca.crt")
    context.check_hostname = False
    if identity:
        context.load_cert_chain(pki / f"{identity}.crt", pki / f"{identity}.key")
    return context
