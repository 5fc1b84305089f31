"""The HTML page that holds the sections, and the server that keeps it current."""
