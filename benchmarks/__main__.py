"""Run every speed benchmark, one after another: `make bench`. They use Debian's `wrk` and `victoria-metrics`."""

import argparse
import subprocess
import sys

SPEED = ("online", "methods", "segmentation", "ingest", "scrapes", "outage", "analyses")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder that holds nab/ and papers/lambda_phage.fa, for more rows")
    data = parser.parse_args().data
    for name in SPEED:
        print(f"\n## {name.capitalize()}\n", flush=True)
        flags = ["--data", data] if data and name in ("online", "segmentation") else []
        subprocess.run([sys.executable, "-m", f"benchmarks.speed.{name}", *flags], check=True)


if __name__ == "__main__":
    main()
