"""What a job leaves behind, as plain data: the model and its results."""
