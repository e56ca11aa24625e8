"""Every way in for observations."""
