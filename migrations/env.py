"""Run on the connection, and inside the transaction, that `pathwise.db.migrating` has opened and locked."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
