"""Observations in the protocols of other tools: InfluxDB line protocol and Prometheus remote write."""
