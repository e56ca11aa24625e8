"""Who may call what: API keys, requests from other sites, and the request rate."""
