"""rediss:// against a Redis whose certificate, for localhost, comes from an authority that the test makes."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kombu import pools

from pathwise.db.queue import JobQueue
from pathwise.settings import Settings
from tests.support.servers import TlsRedis
from tests.support.site import SETTINGS, Site

pytestmark = pytest.mark.servers


def issue(folder, name, authority=None):
    """Write NAME.crt and NAME.key. Without an authority, the certificate is one."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    signer, issuer = authority or (key, subject)
    now, day = datetime.now(UTC), timedelta(days=1)
    unused = ["content_commitment", "key_encipherment", "data_encipherment", "key_agreement", "crl_sign"]
    unused += ["encipher_only", "decipher_only"]
    usage = x509.KeyUsage(digital_signature=True, key_cert_sign=not authority, **dict.fromkeys(unused, False))
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day)
        .add_extension(x509.BasicConstraints(ca=not authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
        .sign(signer, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / f"{name}.key").write_bytes(private)
    return key, subject


@pytest.fixture(scope="module")
def fill_in(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    issue(folder, "localhost", issue(folder, "ours"))
    issue(folder, "other")
    with TlsRedis(folder / "localhost.crt", folder / "localhost.key") as server:
        yield lambda url: url.format(port=server.port, ours=folder / "ours.crt", other=folder / "other.crt")


@pytest.mark.parametrize(
    ("url", "fault"),
    [
        ("rediss://localhost:{port}/0", "is not trusted"),
        ("rediss://localhost:{port}/0?ssl_ca_certs={other}", "is not trusted"),
        ("rediss://127.0.0.1:{port}/0?ssl_ca_certs={ours}", "is for another host"),
        ("rediss://localhost:{port}/0?ssl_ca_certs={ours}", None),
        ("rediss://localhost:{port}/0?ssl_ca_certs={ours}&ssl_cert_reqs=CERT_REQUIRED&socket_timeout=5", None),
        ("rediss://127.0.0.1:{port}/0?ssl_cert_reqs=none", None),
    ],
)
def test_certificate_and_host_are_verified_unless_that_is_turned_off(fill_in, url, fault, tmp_path, caplog):
    pools.reset()  # kombu would reuse the last connection to this host, whatever its TLS options were
    settings = Settings(data_dir=tmp_path, broker_url=fill_in(url))
    with closing(JobQueue(settings)) as queue:
        assert queue.is_up() == (fault is None)
    assert fault is None or caplog.text.count(fault) == 1


def test_a_worker_takes_jobs_only_from_a_broker_that_it_trusts(fill_in, make_service):
    url = fill_in("rediss://localhost:{port}/1?ssl_ca_certs={ours}&socket_timeout=5")
    site = Site(make_service(backend="servers", broker_url=url, **SETTINGS))
    job = site.submit()
    wary = site.service.start_worker(wait=False, broker_url=url.partition("?")[0])
    wary.await_ready(lambda: "is not trusted" in wary.log and "Cannot connect" in wary.log, seconds=900)
    assert site.look(job)["status"] == "queued"
    assert wary.stop() == 0
    site.service.start_worker()
    site.assert_succeeds_once(job)
