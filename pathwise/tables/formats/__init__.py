"""One module per file format. Each turns bytes into a grid of text, and knows nothing of headers or types."""
