"""Prometheus metrics, read from the hub at each scrape."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from halts.output.stock_changes import bands_in_force, restrictions_in_force
from halts.service.alerts.monitor import ENDS
from halts.service.service import is_instance
from halts.web.hub import Hub
from state_machines.decisions.published import Published
from state_machines.status import HaltKind, State, Status
from state_machines.subjects import STOCK_PREFIX, is_security


class HubCollector(Collector):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        heartbeat, view, statuses = self._hub.heartbeat, self._hub.view, self._hub.statuses()
        states = GaugeMetricFamily("halts_state", "1 for the state that a venue is in.", labels=["subject", "state"])
        for subject in self._hub.markets():
            for state in get_args(State):
                states.add_metric([subject, state], statuses[subject].state == state)
        yield states
        yield GaugeMetricFamily("halts_up", "1 while a leader's heartbeat is fresh.", heartbeat is not None)
        leads = heartbeat is not None and is_instance(heartbeat.leader, os.getppid())
        yield GaugeMetricFamily("halts_leader", "1 if this instance leads.", leads)
        if heartbeat is None:
            return
        halted = sum(status.state == "halted" for subject, status in statuses.items() if is_security(subject))
        yield GaugeMetricFamily("halts_halted_subjects", "Stocks and classes with a halt of their own.", halted)
        yield from _stock_counts(statuses, self._hub._published())
        yield GaugeMetricFamily("halts_seq", "The latest record's number.", heartbeat.seq)
        ages = {feed: float("inf") if age_s is None else age_s for feed, age_s in heartbeat.feeds.items()}
        yield _by_label("halts_feed_age_seconds", "Time since a feed last spoke.", "feed", ages)
        distance_help = "The distance to the next trigger or limit, as a share of the reference."
        yield _by_label("halts_trigger_distance_ratio", distance_help, "subject", view.get("distances", {}))
        missing = {
            symbol: symbol in view.get("missing", ()) for symbol in heartbeat.feeds if symbol in view.get("symbols", ())
        }
        yield _by_label("halts_reference_missing", "1 if a reference is needed and lacking.", "symbol", missing)
        kinds = Counter(alert["kind"] for alert in view.get("alerts", ()))
        yield _by_label("halts_open_alerts", "Alerts that are open.", "kind", {kind: kinds[kind] for kind in ENDS})
        yield GaugeMetricFamily(
            "halts_stale_lists", "Sources of stock halts that failed or are overdue.", len(heartbeat.stale)
        )
        yield GaugeMetricFamily(
            "halts_input_lag_seconds", "The longest that an event may have waited.", heartbeat.lag_s
        )
        yield GaugeMetricFamily(
            "halts_timer_lateness_seconds", "How late the last timer fired.", view.get("timer_late_s", 0)
        )
        for name in ("applied", "rejected", "dropped"):
            yield CounterMetricFamily(f"halts_events_{name}", f"Events {name}.", view.get("counts", {}).get(name, 0))


def _stock_counts(statuses: Mapping[str, Status], published: Published) -> Iterator[Metric]:
    """No label names a stock, because thousands of series would burden Prometheus."""
    halts = [each for subject, each in statuses.items() if subject.startswith(STOCK_PREFIX) and each.state == "halted"]
    kinds = Counter(halt.kind or "other" for halt in halts)
    by_kind = {kind: kinds[kind] for kind in get_args(HaltKind)}
    yield _by_label("halts_halted_stocks", "Stocks with a halt of their own.", "kind", by_kind)
    bands = bands_in_force(published.stocks, published.context).values()
    estimated = {
        "band": [band.estimated for band in bands],
        "limit_state": [band.estimated for band in bands if band.at_limit],
        "straddle": [band.estimated for band in bands if band.straddle],
        "pause": [bool(halt.estimated) for halt in halts if halt.kind == "luld"],
        "short_restriction": [
            each.estimated for each in restrictions_in_force(published.stocks, published.context).values()
        ],
    }
    family = GaugeMetricFamily("halts_stocks", "Stocks under a rule for single stocks.", labels=["kind", "basis"])
    for kind, flags in estimated.items():
        family.add_metric([kind, "official"], flags.count(False))
        family.add_metric([kind, "estimated"], flags.count(True))
    yield family


def _by_label(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
