"""What the work on any stream draws on."""

from typing import Any

from service.common import times
from service.common.problems import Problem, as_problem
from service.engine.detection import Runners
from service.engine.simulations import Simulations
from service.settings import Settings
from service.storage import keys
from service.storage.connection import Client
from service.storage.rules.book import RuleBook
from service.storage.streams.catalog import Census
from service.storage.streams.metric_types import MetricTypes


class Context:
    def __init__(self, redis: Client, settings: Settings, rules: RuleBook) -> None:
        self.redis = redis
        self.settings = settings
        self.rules = rules
        self.runners = Runners(settings.detector_processes)
        self.simulations = Simulations(redis)
        self.metric_types = MetricTypes(redis)
        self.census = Census(redis, settings.max_streams)
        # Since when each partition could have stored observations. Silence before that was ours, not the sender's.
        self.listening_since = [times.now()] * keys.PARTITIONS
        self.outages: list[Problem | None] = [None] * keys.PARTITIONS  # why each last could not

    def note_outage(self, partition: int, error: Any) -> None:
        self.listening_since[partition], self.outages[partition] = times.now(), as_problem(error)

    def check_outage(self, partition: int, since: int) -> None:
        """Before a call of one stream's own. In a round, each stream would wait as long again."""
        if (outage := self.outages[partition]) and self.listening_since[partition] > since:
            raise Problem(outage.status, outage.detail)

    async def close(self) -> None:
        await self.simulations.stop()
        self.runners.stop()
