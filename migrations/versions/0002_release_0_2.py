"""What release 0.2.0 adds."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _add_access()
    _add_registry()
    _add_adapters()
    op.add_column("models", sa.Column("headline", sa.Text(), nullable=True))
    op.add_column("models", sa.Column("performance", sa.JSON(), nullable=True))
    _add_scores()
    _extend_audit()
    _add_monitoring()
    _add_parts()


def _add_access() -> None:
    for table in ("datasets", "jobs", "models", "api_keys"):
        op.add_column(table, sa.Column("project", sa.Text(), nullable=False, server_default="default"))
    op.add_column("api_keys", sa.Column("expires_at", sa.Double(), nullable=True))
    op.add_column("api_keys", sa.Column("last_used_at", sa.Double(), nullable=True))
    op.create_table(
        "token_issuers",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("tenant", sa.Text(), nullable=True),
        sa.Column("audience", sa.Text(), nullable=False),
        sa.Column("keys", sa.JSON(), nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("models", sa.JSON(), nullable=True),
        sa.Column("project", sa.Text(), nullable=False, server_default="default"),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("last_used_at", sa.Double(), nullable=True),
        sa.Column("revoked_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_token_issuers"),
    )
    op.create_table(
        "spent_tokens",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_spent_tokens"),
    )
    op.create_index("ix_spent_tokens_expires_at", "spent_tokens", ["expires_at"])


def _add_adapters() -> None:
    op.create_table(
        "dicom_bindings",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", name="pk_dicom_bindings"),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_dicom_bindings_model_id"),
    )
    op.create_table(
        "cds_services",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_cds_services"),
    )


def _extend_audit() -> None:
    op.add_column("audit_events", sa.Column("stored_at", sa.Double(), nullable=True))
    for columns in (["key_id"], ["model_id"], ["model_name"], ["model_version", "model_name"]):
        op.create_index(f"ix_audit_events_{'_'.join(columns)}_id", "audit_events", [*columns, "id"])
    op.create_table(
        "pending_erasures",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("subject", sa.BigInteger(), nullable=False),
        sa.Column("model_name", sa.Text(), nullable=True),
        sa.Column("time", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_pending_erasures"),
    )


def _add_monitoring() -> None:
    op.create_table(
        "monitoring",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("follow_up_days", sa.Double(), nullable=True),
        sa.Column("since", sa.Date(), nullable=True),
        sa.Column("gauges", sa.JSON(), nullable=True),
        sa.Column("stamp", sa.Text(), nullable=True),
        sa.Column("checked_at", sa.Double(), nullable=True),
        sa.Column("due_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("model_id", name="pk_monitoring"),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_monitoring_model_id"),
    )


def _add_parts() -> None:
    op.add_column("jobs", sa.Column("served_at", sa.Double(), nullable=True))
    op.add_column("jobs", sa.Column("build", sa.String(32), nullable=True))
    op.add_column("jobs", sa.Column("parts_left", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("worked_seconds", sa.Double(), nullable=False, server_default="0"))
    op.create_index("ix_jobs_key_id_served_at", "jobs", ["key_id", "served_at"])
    op.add_column("workers", sa.Column("build", sa.String(32), nullable=True))
    op.add_column("workers", sa.Column("slots", sa.Integer(), nullable=True))
    op.create_table(
        "parts",
        sa.Column("job_id", sa.String(32), nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("share", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.String(32), nullable=True),
        sa.Column("result", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("job_id", "number", name="pk_parts"),
    )
    op.create_index("ix_parts_job_id_run_id_number", "parts", ["job_id", "run_id", "number"])
    op.create_table(
        "runs",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("job_id", sa.String(32), nullable=False),
        sa.Column("worker_id", sa.String(32), nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
    )


def _add_scores() -> None:
    op.create_table(
        "scores",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("event_id", sa.String(32), nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("subject", sa.BigInteger(), nullable=False),
        sa.Column("linear_predictor", sa.Double(), nullable=True),
        sa.Column("prediction", sa.Double(), nullable=True),
        sa.Column("stratum", sa.Integer(), nullable=True),
        sa.Column("competing_predictor", sa.Double(), nullable=True),
        sa.Column("imputed", sa.Text(), nullable=True),
        sa.Column("out_of_range", sa.Text(), nullable=True),
        sa.Column("shadow_of", sa.String(32), nullable=True),
        sa.Column("fault", sa.Text(), nullable=True),
        sa.Column("outcome", sa.Double(), nullable=True),
        sa.Column("follow_up", sa.Double(), nullable=True),
        sa.Column("reported_at", sa.Double(), nullable=True),
        sa.Column("contributions", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("model_id", "event_id", "position", name="pk_scores"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_scores_subject", "scores", ["subject"])


def _add_registry() -> None:
    op.add_column("models", sa.Column("origin", sa.Text(), nullable=False, server_default="job"))
    op.add_column("models", sa.Column("had_alias", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("models", sa.Column("retired_at", sa.Double(), nullable=True))
    op.execute("UPDATE models SET origin = 'import' WHERE job_id IS NULL")
    op.execute("UPDATE models SET had_alias = true WHERE id IN (SELECT model_id FROM aliases)")
    op.create_table(
        "evaluations",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("fingerprint", sa.String(64), nullable=False),
        sa.Column("dataset_id", sa.String(32), nullable=False),
        sa.Column("dataset_name", sa.Text(), nullable=False),
        sa.Column("dataset_sha256", sa.String(64), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("on_training_data", sa.Boolean(), nullable=True),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("performance", sa.JSON(), nullable=False),
        sa.Column("result", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_evaluations"),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_evaluations_model_id"),
        sa.UniqueConstraint("model_id", "fingerprint", name="uq_evaluations_model_id_fingerprint"),
    )
    op.create_table(
        "statements",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("document", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", name="pk_statements"),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_statements_model_id"),
    )
