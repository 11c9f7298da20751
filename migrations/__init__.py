"""Alembic's scripts. `pathwise migrate` runs them."""
