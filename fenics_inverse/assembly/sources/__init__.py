"""The sources and detectors that users list, and what their functions set for each."""
