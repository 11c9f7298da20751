"""The model report as one HTML page, and the templates that it shares with the web pages."""
