"""Finds the roles of a table's columns from its first rows, and places the rows in time."""
