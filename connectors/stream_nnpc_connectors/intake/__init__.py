"""From message bytes to clean, ordered samples."""
