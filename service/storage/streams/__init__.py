"""Streams as they are stored."""
