"""The sections of a report, each made of text, tables and figures."""
