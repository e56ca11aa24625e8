"""Errors, times, bodies and child processes."""
