"""Parsing numbers in text files."""
