"""Errors against a truth, and segmentation."""

__all__: list[str] = []
