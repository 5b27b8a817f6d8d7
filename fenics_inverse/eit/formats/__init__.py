"""The files of instruments and of tanks."""
