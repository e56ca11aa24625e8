"""Alarms as they are stored."""
