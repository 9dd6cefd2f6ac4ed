"""The daemon, its metrics and its status page."""
