"""What an alarm says of its change."""
