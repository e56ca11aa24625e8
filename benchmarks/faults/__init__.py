"""Is anything lost, doubled or changed while replicas and Redis are killed and connections are cut?

    python -m benchmarks.faults [--faults 60] [--on redis cluster embedded]

Clients send without a break, each attempt to any replica, and retry until they are acknowledged. Afterwards every
stream must hold what was sent, with the alarms that it would have had without faults. A webhook must have had each of
those, and each incident's start and end, and a real Alertmanager must have nothing firing.
"""
