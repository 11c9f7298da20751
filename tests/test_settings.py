import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pathwise.errors import InvalidInputError
from pathwise.settings import Settings, load_settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PATHWISE_DATABASE_URL", "mysql://user:hunter2@host/db"),
        ("PATHWISE_BROKER_URL", "amqp://user:hunter2@host"),
        ("PATHWISE_LEASE_SECONDS", "0"),
        ("PATHWISE_LEASE_SECONDS", "inf"),
        ("PATHWISE_MAX_UPLOAD_BYTES", "hunter2"),
    ],
)
def test_wrong_setting_is_named_without_its_value(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InvalidInputError, match=name) as refusal:
        load_settings()
    assert "hunter2" not in refusal.value.detail


def test_environment_is_read_as_operators_write_it(monkeypatch):
    monkeypatch.setenv("PATHWISE_DATABASE_URL", "postgres://user:hunter2@host/db")
    monkeypatch.setenv("PATHWISE_BROKER_URL", "")
    monkeypatch.setenv("PATHWISE_MAX_UPLOAD_BYTES", "2MiB")
    monkeypatch.setenv("PATHWISE_LOG_LEVEL", "DEBUG")
    settings = load_settings()
    assert settings.database_url == "postgresql+psycopg://user:hunter2@host/db"
    assert (settings.broker_url, settings.max_upload_bytes, settings.log_level) == (None, 2 * 2**20, "debug")
    assert "hunter2" not in repr(settings)


def test_embedded_key_is_made_once_and_only_when_asked(tmp_path):
    settings = Settings(data_dir=tmp_path / "data")
    assert settings.admin_key() is None
    assert not settings.data_dir.exists()
    with ThreadPoolExecutor(8) as pool:
        keys = set(pool.map(lambda _: settings.admin_key(create=True), range(8)))
    assert keys == {settings.admin_key()}
    assert Settings(data_dir=settings.data_dir, api_key="given").admin_key() == "given"
    assert Settings(data_dir=settings.data_dir, database_url="postgresql://host/db").admin_key() is None


def test_manual_lists_exactly_the_settings_that_exist():
    manual = (Path(__file__).parents[1] / "docs" / "operations.md").read_text()
    listed = re.findall(r"^\| `PATHWISE_(\w+)`", manual, re.M)
    assert sorted(listed) == sorted(name.upper() for name in Settings.model_fields)
