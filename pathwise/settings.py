"""Every PATHWISE_* setting and limit. docs/operations.md explains them."""

import os
import re
import secrets
from pathlib import Path
from typing import Literal

from filelock import FileLock
from platformdirs import user_data_path
from pydantic import (
    ByteSize,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from pathwise.errors import InvalidInputError

GIB = 2**30


class Settings(BaseSettings):
    # The URLs hold passwords, so neither a repr nor a validation error may show them.
    model_config = SettingsConfigDict(
        env_prefix="PATHWISE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    data_dir: Path = Field(default_factory=lambda: user_data_path("pathwise", appauthor=False))
    api_key: SecretStr | None = None
    url: str = "http://127.0.0.1:8000"
    project: str | None = None
    root_path: str = ""
    cds_hooks_origins: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    shutdown_grace_seconds: NonNegativeFloat = 3
    lease_seconds: PositiveFloat = 30
    worker_jobs: PositiveInt | None = None
    job_threads: PositiveInt | None = None
    split_seconds: PositiveFloat = 1
    auto_promote: bool = True
    model_cache_bytes: ByteSize = Field(default=ByteSize(512 * 2**20), gt=0)
    small_request_bytes: ByteSize = Field(default=ByteSize(8 * 2**20), ge=0)
    request_processes: PositiveInt | None = None

    max_upload_bytes: ByteSize = Field(default=ByteSize(GIB), gt=0)
    max_cells: PositiveInt = 100_000_000
    max_columns: PositiveInt = 1_000_000
    max_correlated_columns: PositiveInt = 100_000
    max_dicom_bytes: ByteSize = Field(default=ByteSize(16 * 2**20), gt=0)
    max_dicom_elements: PositiveInt = 500_000
    max_dicom_depth: PositiveInt = 32
    max_dicom_value_bytes: ByteSize = Field(default=ByteSize(1024), gt=0)
    max_model_bytes: ByteSize = Field(default=ByteSize(GIB // 2), gt=0)
    max_request_seconds: PositiveFloat = 3600
    max_request_memory_bytes: ByteSize = Field(default=ByteSize(8 * GIB), gt=0)
    max_levels: PositiveInt = 100
    max_predict_records: PositiveInt = 100_000
    max_json_bytes: ByteSize = Field(default=ByteSize(64 * 2**20), gt=0)
    max_json_depth: PositiveInt = 32
    max_json_keys: PositiveInt = 10_000
    max_form_bytes: ByteSize = Field(default=ByteSize(2**20), gt=0)
    # PostgreSQL takes no JSON value of 256 MiB.
    max_audit_event_bytes: ByteSize = Field(default=ByteSize(128 * 2**20), gt=0, le=200 * 2**20)
    max_job_numbers: PositiveInt = 500_000_000
    max_stability_weights: PositiveInt = 5_000_000
    max_fits: PositiveInt = 2_000_000
    max_queued_jobs: PositiveInt = 1000
    max_failed_sign_ins: PositiveInt = 20
    max_job_seconds: PositiveFloat = 6 * 3600
    max_job_memory_bytes: ByteSize = Field(default=ByteSize(8 * GIB), gt=0)

    audit_inputs: Literal["values", "hash"] = "values"
    audit_retention_days: PositiveFloat | None = None
    key_trust_seconds: PositiveFloat = 3600

    @field_validator("database_url")
    @classmethod
    def _use_psycopg(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme not in ("postgres", "postgresql", "postgresql+psycopg"):
            raise ValueError("it must start with postgresql://, or be unset for the embedded database")
        return f"postgresql+psycopg://{rest}"

    @field_validator("broker_url")
    @classmethod
    def _require_redis(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("redis://", "rediss://")):
            raise ValueError("it must start with redis:// or rediss://, or be unset for the embedded broker")
        return url

    @field_validator("root_path")
    @classmethod
    def _require_plain_path(cls, path: str) -> str:
        path = path.rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("it must be a path such as /pathwise, made of letters, digits and . _ ~ -")
        return path

    @field_validator("cds_hooks_origins")
    @classmethod
    def _require_origins(cls, listed: str) -> str:
        origins = [each.rstrip("/") for each in listed.lower().replace(",", " ").split()]
        if not all(re.fullmatch(r"https?://[a-z0-9.:\[\]-]+", each) for each in origins):
            raise ValueError("it must list origins such as https://ehr.example.org, with no path and no wildcard")
        return ",".join(origins)

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @field_validator("log_level", mode="before")
    @classmethod
    def _ignore_case(cls, level: str) -> str:
        return level.lower()

    @property
    def embedded(self) -> bool:
        return self.database_url is None

    def data_path(self, name: str) -> Path:
        """A path in the data folder, which is made, for this user alone, if it is not there."""
        self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        return self.data_dir / name

    def admin_key(self, *, create: bool = False) -> str | None:
        """PATHWISE_API_KEY, or else the embedded service's own key, which `create` makes if there is none yet."""
        if self.api_key is not None:
            return self.api_key.get_secret_value()
        if not self.embedded:
            return None
        file = self.data_dir / "admin.key"
        if create:
            with FileLock(self.data_path("admin.key.lock")):
                if not file.exists():
                    draft = file.with_suffix(".new")
                    draft.touch(mode=0o600)
                    draft.write_text(f"pw_{secrets.token_urlsafe(32)}\n")
                    draft.replace(file)
        return file.read_text().strip() if file.exists() else None


def load_settings() -> Settings:
    """Read the environment, and name the variable at fault when it is wrong."""
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            f"PATHWISE_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}."
            for fault in error.errors()
        )
        raise InvalidInputError("invalid_setting", " ".join(faults)) from None


def usable_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
