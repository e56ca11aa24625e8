"""All that a stream does with its values and times. It is pure: no store, and no clock."""
