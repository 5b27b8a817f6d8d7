"""Saved results and reports."""

__all__: list[str] = []
