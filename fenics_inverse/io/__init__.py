"""Safe files and tables."""
