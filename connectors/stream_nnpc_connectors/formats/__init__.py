"""Message bytes to readings, one file a format."""
