"""Reading and writing bytes, text and JSON, on a local disk or behind a URL."""
