"""Finishing a table: steps that filter its rows, make new columns and stack other tables under it."""

from pathwise.tables.deriving.steps import MOST_STEPS, STEPS, derive, parse_steps

__all__ = ["MOST_STEPS", "STEPS", "derive", "parse_steps"]
