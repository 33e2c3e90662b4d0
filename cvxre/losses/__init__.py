"""Losses: distributions and tables that answer the questions measures ask."""
