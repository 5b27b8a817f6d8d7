"""Errors against a truth, and segmentation."""
