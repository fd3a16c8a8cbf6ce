"""A root made for one run, with certificates for a server on 127.0.0.1 and for a client."""

import ssl
from dataclasses import dataclass
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from running import scratch
from signers import Certificate, Signer


@dataclass(frozen=True)
class Identity:
    signer: Signer
    certificate: Certificate

    @property
    def pem(self) -> dict[str, str]:
        return {"cert": self.certificate.pem, "key": self.signer.private_pem}


def identity(name: str, algorithm: str = "ES256") -> Identity:
    signer = Signer.new(algorithm)
    plain = Certificate.issue(name, signer.key, ROOT).parsed
    times = plain.not_valid_before_utc, plain.not_valid_after_utc
    builder = x509.CertificateBuilder(
        plain.issuer, plain.subject, signer.key.public_key(), plain.serial_number, *times, list(plain.extensions)
    ).add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    return Identity(signer, Certificate(signer.key, builder.sign(ROOT.key, hashes.SHA256())))


def server_context(*, mutual: bool) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cadata=ROOT.pem)
    context.verify_mode = ssl.CERT_REQUIRED if mutual else ssl.CERT_NONE
    with scratch() as folder:
        (folder / "server.pem").write_text("".join(SERVER.pem.values()))
        context.load_cert_chain(folder / "server.pem")
    return context


ROOT = Certificate.issue("root", Signer.new("ES256").key, ca=True)
SERVER, CLIENT = identity("server"), identity("client")
