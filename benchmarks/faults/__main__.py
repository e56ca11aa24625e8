import argparse
import random
from contextlib import ExitStack

import httpx

from benchmarks import faults
from benchmarks.faults import trial
from benchmarks.faults.deployments import OnCluster, OnRedis


def main() -> None:
    parser = argparse.ArgumentParser(description=faults.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--cluster", action="store_true", help="six Redis nodes, and commits that wait for a replica")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    chance = random.Random(options.seed)
    with ExitStack() as stack:
        deployment = (OnCluster if options.cluster else OnRedis)(stack, chance, workers=2)
        api = stack.enter_context(httpx.Client(base_url=deployment.replicas[0].url, timeout=120, trust_env=False))
        plan = trial.shuffled(deployment.faults(), options.faults, chance)
        result = trial.run(api, deployment.ports, plan, options.seed, methods=["falcon", "categorical"])
        errors = result.errors + trial.logged_errors(deployment.logs())

    print("| Fault | Times |\n|---|--:|")
    for name, count in sorted(result.faults.items()):
        print(f"| {name} | {count} |")
    print("\n| Count | |\n|---|--:|")
    for name in ("streams", "batches", "retries", "observations", "alarms", "repeated_deliveries"):
        print(f"| {name.replace('_', ' ')} | {getattr(result, name):,} |")
    print("| longest wait for an acknowledgement | {:.1f} s, on `{}` |".format(*result.longest_wait))
    print(f"| errors | {len(errors)} |\n")
    for error in errors:
        print(f"- {error}")
    raise SystemExit(bool(errors))


if __name__ == "__main__":
    main()
