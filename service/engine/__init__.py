"""The only writer of streams: it queues changes, runs the monitors, commits, and keeps the timers."""
