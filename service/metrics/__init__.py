"""The service's own figures, for Prometheus."""
