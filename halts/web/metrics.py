"""Prometheus metrics, read from the hub at each scrape."""

import os
from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from halts.service.service import is_instance
from halts.web.hub import Hub
from state_machines.events import is_security
from state_machines.status import State


class HubCollector(Collector):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        beat, view, statuses = self._hub.heartbeat, self._hub.view, self._hub.statuses()
        states = GaugeMetricFamily("halts_state", "1 for the state that a venue is in.", labels=["subject", "state"])
        for subject in self._hub.markets():
            for state in get_args(State):
                states.add_metric([subject, state], statuses[subject].state == state)
        yield states
        yield GaugeMetricFamily("halts_up", "1 while a leader's heartbeat is fresh.", beat is not None)
        leads = beat is not None and is_instance(beat.leader, os.getppid())
        yield GaugeMetricFamily("halts_leader", "1 if this instance leads.", leads)
        if beat is None:
            return
        halted = sum(status.state == "halted" for subject, status in statuses.items() if is_security(subject))
        yield GaugeMetricFamily("halts_halted_subjects", "Stocks and classes with a halt of their own.", halted)
        yield GaugeMetricFamily("halts_seq", "The latest record's number.", beat.seq)
        ages = GaugeMetricFamily("halts_feed_age_seconds", "Time since a feed last spoke.", labels=["feed"])
        for feed, age_s in beat.feeds.items():
            ages.add_metric([feed], float("inf") if age_s is None else age_s)
        yield ages
        yield GaugeMetricFamily("halts_stale_lists", "Followed lists that failed or are overdue.", len(beat.stale))
        yield GaugeMetricFamily("halts_input_lag_seconds", "The longest that an event may have waited.", beat.lag_s)
        yield GaugeMetricFamily(
            "halts_timer_lateness_seconds", "How late the last timer fired.", view.get("timer_late_s", 0)
        )
        for name in ("applied", "rejected", "dropped"):
            yield CounterMetricFamily(f"halts_events_{name}", f"Events {name}.", view.get("counts", {}).get(name, 0))
