"""A whole study on the data that ships with Pathwise."""
