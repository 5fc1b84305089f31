"""Composite problems: a smooth function plus a separable penalty, with at most one linear constraint."""
