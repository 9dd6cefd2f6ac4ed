"""The service on a simulated fleet, with no broker."""
