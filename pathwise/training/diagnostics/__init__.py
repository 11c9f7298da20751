"""The warnings that a job raises."""
