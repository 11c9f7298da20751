"""The web pages: rendered on the server, from the same functions as the JSON routes."""
