"""Spreadsheets: a file for each format, and `choice.py`, which finds the table in any of them."""
