"""Recordings in binary formats, one file a format."""
