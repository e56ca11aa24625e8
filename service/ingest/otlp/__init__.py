"""OpenTelemetry metrics over HTTP."""
