"""SQL tables, and one small module of queries for each subject. The same code runs on SQLite and PostgreSQL."""
