import argparse
import random
from contextlib import ExitStack

from benchmarks import faults
from benchmarks.faults import trial
from benchmarks.faults.deployments import OnRedis
from benchmarks.faults.on_cluster import OnCluster
from benchmarks.faults.on_embedded import OnEmbedded

_DEPLOYMENTS = {"redis": OnRedis, "cluster": OnCluster, "embedded": OnEmbedded}


def main() -> None:
    parser = argparse.ArgumentParser(description=faults.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=60, help="on each deployment")
    parser.add_argument("--on", nargs="+", choices=_DEPLOYMENTS, default=list(_DEPLOYMENTS))
    parser.add_argument("--fleet", type=int, default=100, help="streams in each request of line protocol")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    failed = False
    for name in options.on:
        chance = random.Random(options.seed)
        with ExitStack() as stack:
            deployment = _DEPLOYMENTS[name](stack, chance, workers=2)
            plan = trial.shuffled(deployment.faults(), options.faults, chance)
            result = trial.run(deployment, plan, options.seed, ["falcon", "categorical"], options.fleet)
        _print(name, result)
        failed |= bool(result.errors)
    raise SystemExit(failed)


def _print(deployment: str, result: trial.Result) -> None:
    print(f"| On {deployment} | |\n|---|--:|")
    for name, count in sorted(result.faults.items()):
        print(f"| {name} | {count} |")
    for name in ("streams", "batches", "retries", "observations", "alarms", "incidents", "repeated_deliveries"):
        print(f"| {name.replace('_', ' ')} | {getattr(result, name):,} |")
    print("| longest wait for an acknowledgement | {:.1f} s, on `{}` |".format(*result.longest_wait))
    print(f"| errors | {len(result.errors)} |\n", *(f"- {error}" for error in result.errors), sep="\n", flush=True)


if __name__ == "__main__":
    main()
