"""The client of a running service. It loads none of the statistics, and nothing of the server."""
