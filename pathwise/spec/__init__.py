"""What a job may ask for: its fields, their defaults, and the table of methods."""
