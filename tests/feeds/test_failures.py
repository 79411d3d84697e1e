"""Each way in which a vendor fails while its connection stays up, on a simulated clock."""

import pytest

from state_machines.subjects import VENUES
from state_machines.units import MINUTE_NS

ALL = set(VENUES)


def opened(simulated, name, *at):
    rig = simulated(*at)
    vendor = rig.feed(name)
    rig.run(5)
    assert rig.open_venues() >= {"CME", "CBOT"}
    return rig, vendor


def test_ibkrs_index_ticks_do_not_keep_the_futures_of_a_broken_farm_open(simulated):
    rig, vendor = opened(simulated, "ibkr")
    vendor.set_farm("usfuture", is_broken=True)
    rig.run(20)
    assert rig.open_venues() == {"NYSE", "CBOE"}
    rig.run(45)
    rig.disconnect()  # The gateway answers each new subscription from its cache, which must not count as fresh.
    rig.run(45)
    assert rig.states["CME"] == ["unknown", "open", "unknown"]
    vendor.set_farm("usfuture", is_broken=False)
    rig.run(2)
    assert rig.open_venues() == ALL


def test_ibkrs_lost_subscription_affects_one_future_and_is_renewed(simulated, caplog):
    rig, vendor = opened(simulated, "ibkr")
    vendor.lose_subscription("YM")
    rig.run(20)
    assert (rig.open_venues(), "error 354" in caplog.text) == (ALL - {"CBOT"}, True)
    vendor.refused_symbols.clear()
    rig.run(22)
    assert (rig.open_venues(), len(vendor.sessions)) == (ALL, 1)


def test_a_fall_before_the_indexs_first_value_is_caught_up_with(simulated):
    rig = simulated()
    vendor = rig.feed("ibkr")
    vendor.set_farm("usfarm", is_broken=True)
    rig.run(5)
    rig.market.fall()
    rig.run(30)
    vendor.set_farm("usfarm", is_broken=False)
    rig.run(10)
    assert rig.states["NYSE"] == ["unknown", "halted"]


def test_a_frozen_index_that_recovers_on_the_same_connection_catches_up(simulated):
    rig, _ = opened(simulated, "ibkr")
    rig.market.frozen = True
    rig.market.fall()
    rig.run(12)
    rig.market.frozen = False
    rig.run(5)
    assert 0 <= rig.status("NYSE").until - rig.market.fall_ns - 15 * MINUTE_NS <= MINUTE_NS
    assert rig.states["NYSE"] == ["unknown", "open", "halted"]


@pytest.mark.parametrize("reconnects", [False, True])
def test_a_later_trade_ends_ibkrs_halt_and_an_earlier_one_does_not(simulated, reconnects):
    rig, _ = opened(simulated, "ibkr")
    rig.market.halt("ES", 60)
    rig.run(2)
    if reconnects:
        rig.disconnect()
    rig.run(57)
    assert rig.states["CME"] == ["unknown", "open", "halted"]
    rig.run(3)
    assert rig.status("CME").state == "open"


def test_ibkr_is_asked_again_for_history_that_timed_out(simulated):
    rig = simulated("2020-03-09T03:00:00-04:00")
    vendor = rig.feed("ibkr")
    vendor.history_times_out = True
    rig.run(30)
    assert rig.status("CME").reason == "no_reference"
    vendor.history_times_out = False
    rig.run(30)
    assert (rig.open_venues() >= {"CME", "CBOT"}, len(vendor.sessions)) == (True, 1)


@pytest.mark.parametrize("text", ["Finished {} replay", "A replay has ended"])
def test_databentos_prices_wait_for_its_status_replay(simulated, text):
    rig = simulated()
    rig.market.halt("ES", 600)
    vendor = rig.feed("databento")
    vendor.status_lag_s, vendor.replay_end_text = 40, text
    rig.run(39)
    assert rig.open_venues() == {"NYSE", "CBOE"}
    rig.run(5)
    assert (rig.states["CME"], rig.states["CBOT"]) == (["unknown", "halted"], ["unknown", "open"])


def test_a_status_replay_that_never_ends_leaves_the_futures_unknown_and_says_so(simulated, caplog):
    rig = simulated()
    rig.feed("databento").replay_end_text = None
    rig.run(305)
    assert (rig.states["CME"], rig.status("NYSE").state) == (["unknown"], "open")
    assert "status did not finish in 300 s" in caplog.text


@pytest.mark.parametrize("is_skipped", [False, True])
def test_a_slow_reader_of_databento_misses_no_halt(simulated, is_skipped):
    rig, vendor = opened(simulated, "databento")
    vendor.fall_behind(4, skip_regardless=is_skipped)
    rig.market.halt("YM", 3600)
    rig.run(8)
    assert rig.open_venues() == ALL - {"CBOT"}
    vendor.fall_behind(4, skip_regardless=is_skipped)
    rig.market.fall()
    rig.run(8)
    assert (rig.open_venues(), len(vendor.sessions)) == (set(), 6 if is_skipped else 2)


def test_databentos_heartbeats_keep_a_quiet_future_open_but_not_a_lost_one(simulated):
    rig, vendor = opened(simulated, "databento")
    vendor.lost_since_ns["YM"] = rig.now_ns()
    rig.run(135)
    assert (rig.open_venues(), rig.states["CME"]) == (ALL - {"CBOT"}, ["unknown", "open"])
