"""Is anything lost, doubled or changed while replicas and Redis are killed and connections are cut?

    python -m benchmarks.faults [--faults 60] [--cluster] [--seed 1]

Clients send without a break, each attempt to any replica, and retry under idempotency keys. Afterwards every stream
must hold what was sent, with the alarms that the library raises on it, and a webhook must have had each of those.
"""
