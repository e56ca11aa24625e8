"""What this server's workers have counted, and what they use."""

import os
from collections.abc import Iterator

import psutil
from prometheus_client import Metric, multiprocess
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from service.common.instruments import REGISTRY
from service.metrics.workers import FOLDER_VARIABLE, worker_pids


def process_metrics() -> Iterator[Metric]:
    shared = FOLDER_VARIABLE in os.environ
    # Each worker is a series of its own, since a sum of CPU times would fall when one of them is replaced.
    labels = ["worker"] if shared else []
    cpu = CounterMetricFamily("process_cpu_seconds", "User and system CPU time.", labels=labels)
    memory = GaugeMetricFamily("process_resident_memory_bytes", "Resident memory.", labels=labels)
    started = GaugeMetricFamily("process_start_time_seconds", "Unix time of the start.", labels=labels)
    for pid in worker_pids():
        worker = [str(pid)] if shared else []
        try:
            process = psutil.Process(pid)
            cpu.add_metric(worker, sum(process.cpu_times()[:2]))
            memory.add_metric(worker, process.memory_info().rss)
            started.add_metric(worker, process.create_time())
        except psutil.Error:
            multiprocess.mark_process_dead(pid)  # Its connections are gone; its counts stay in the totals.
    yield from (cpu, memory, started)
    for metric in (multiprocess.MultiProcessCollector(None) if shared else REGISTRY).collect():
        metric.samples = [sample for sample in metric.samples if not sample.name.endswith("_created")]
        yield metric
