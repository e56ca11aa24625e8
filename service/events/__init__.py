"""What happens to streams, taken from the outbox to the live feed and the webhooks."""
