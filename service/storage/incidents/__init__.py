"""Incidents as they are stored."""
