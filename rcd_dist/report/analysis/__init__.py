"""The numbers behind a report. Nothing here draws or writes HTML."""
