"""Bytes in, a typed table out; joins and summaries of tables."""
