"""Subscriptions, and the delivery of events to them at least once."""
