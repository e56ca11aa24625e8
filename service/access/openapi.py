from typing import Any

from service.access.permissions import needed_scope


def describe_access(document: dict[str, Any]) -> None:
    """Add the API key to an OpenAPI document, with the scope that each operation needs."""
    document.setdefault("components", {})["securitySchemes"] = {
        "apiKey": {"type": "http", "scheme": "bearer", "description": "Needed if the service has DRIFTWIRE_API_KEYS."}
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            scope = needed_scope(method.upper(), path, path.encode())
            # The empty entry says that the key is optional, as it is on an open service.
            operation["security"] = [{"apiKey": [scope] if scope else []}, {}]
