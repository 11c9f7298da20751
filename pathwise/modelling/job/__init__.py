"""What a job asks for: its spec, the checks on it, and its table as a study."""
