"""One module per file format. Each turns bytes into a raw table of text, and knows nothing of headers or types."""
