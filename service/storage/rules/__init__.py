"""Rules as they are stored."""
