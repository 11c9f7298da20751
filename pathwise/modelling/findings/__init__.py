"""What a finished procedure shows: its performance, paths, inference and warnings."""
