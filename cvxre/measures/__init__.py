"""Measures: functions that turn an amount into a CVXPY expression."""
