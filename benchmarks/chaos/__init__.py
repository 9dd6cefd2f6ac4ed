"""The fault benchmark. Start at `__main__.py`."""
