"""From a file to a typed table: find the header and the rows, then give each column its type."""

from pathwise.tables.reading.reader import read_numbered, read_table

__all__ = ["read_numbered", "read_table"]
