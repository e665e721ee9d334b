"""Stations by themselves: what they put on the air, and what they make of anything that arrives."""

import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dro_swarm.protocol.live.failure_detector import Linger
from dro_swarm.protocol.live.records import Advertisement, Attempt, Fragment, LinkState, Stage, bits, listed
from dro_swarm.protocol.live.station import Station
from dro_swarm.protocol.live.wire import DATAGRAM_BYTES, FRAGMENT_BYTES, Wire
from dro_swarm.protocol.messages import Malformed, Message, Packet, Report

SIZE = 11
SAYING = Message(np.zeros(1), "test")
agents, numbers = st.integers(0, 2**SIZE - 1), st.integers(0, 2**32 - 1)
stages = st.builds(
    Stage, st.builds(Attempt, numbers, agents), numbers, numbers, st.sampled_from(["", "solved", "error"]), agents
)
parts = st.dictionaries(st.integers(0, SIZE - 1), st.integers(1, 2**70), max_size=SIZE)
states = st.builds(LinkState, numbers, stages, stages, agents, agents, agents, parts, *[st.booleans()] * 3)
data = st.integers(1, FRAGMENT_BYTES).map(lambda length: np.random.default_rng(length).bytes(length))


class Air:
    """Stations in a line, with a clock that moves in steps of 10 ms."""

    def __init__(self, size):
        self.stations = [self.station(index, size) for index in range(size)]
        self.now, self.off = 0.0, set()

    @staticmethod
    def station(index, size, incarnation=1, sequence=1000):
        return Station(index, (size, 1), 0.05, 30.0, 100 * incarnation + index, sequence)

    def run(self, seconds):
        """Returns the datagrams that were sent."""
        end, sent = self.now + seconds, []
        while self.now < end:
            self.now += 0.01
            for station in self.stations:
                for raw in station.transmit(self.now) if station.index not in self.off else ():
                    sent.append(raw)
                    for other in self.stations:
                        if abs(other.index - station.index) == 1 and other.index not in self.off:
                            other.receive(other.wire.read(raw), self.now)
        return sent

    def post(self, index, exchange=0, length=1):
        report = Report(index, exchange, 0, np.full(length, float(index)))
        self.stations[index].send(Packet(index, 0, SAYING, (report,)), self.now)

    def end(self, index):
        self.stations[index].send(Packet(index, 1, SAYING, exchanges=1, status="solved"), self.now)

    def begin(self, solve):
        for station in self.stations:
            station.begin(solve, self.now)
            self.post(station.index)


@given(states, st.lists(states, max_size=SIZE), st.lists(data, max_size=8))
def test_what_is_packed_is_read_back_from_datagrams_that_need_no_ip_fragmentation(own, relayed, payloads):
    wire = Wire(SIZE)
    first, *others = [Advertisement(at % SIZE, at, wire.pack_state(each)) for at, each in enumerate([own, *relayed])]
    fragments = [Fragment(False, Attempt(3, 4), 5, 6, 7, at, len(payloads), each) for at, each in enumerate(payloads)]
    raws = list(wire.datagrams(first, others, fragments))
    datagrams = [wire.read(raw) for raw in raws]
    assert max(map(len, raws)) <= DATAGRAM_BYTES
    assert {wire.unpack_state(each.advertisements[0].packed) == own for each in datagrams} == {True}
    assert [
        wire.unpack_state(advertisement.packed) for each in datagrams for advertisement in each.advertisements[1:]
    ] == relayed
    assert [fragment for each in datagrams for fragment in each.fragments] == fragments


@given(st.sets(st.integers(0, 200)))
def test_a_set_of_agents_is_a_number(members):
    assert listed(bits(members)) == tuple(sorted(members))


@pytest.mark.parametrize("seed", range(4))
def test_damage_is_refused_and_never_raises_anything_else(seed):
    air, random = Air(3), np.random.default_rng(seed)
    air.begin(1)
    air.stations[1].send(Packet(1, 0, SAYING), 0.0, to_neighbours=True)
    listener = air.stations[0]
    for raw in air.run(0.2) * 30:
        damaged = bytearray(raw[: random.integers(5, len(raw))] if random.random() < 0.2 else raw)
        damaged[random.integers(4, len(damaged))] ^= 1 << int(random.integers(8))
        with pytest.raises(Malformed):
            listener.wire.read(bytes(damaged))
        damaged[:4] = zlib.crc32(damaged[4:]).to_bytes(4, "little")
        with suppress(Malformed):
            listener.receive(listener.wire.read(bytes(damaged)), air.now)
        air.now += 0.01
        listener.transmit(air.now)


def test_an_idle_swarm_is_nearly_silent_before_and_after_a_solve():
    air = Air(6)
    air.run(1)
    before = air.run(20)
    air.begin(1)
    air.run(1)
    for index in range(6):
        air.end(index)
    air.run(2)
    for sent in (before, air.run(20)):
        assert len(sent) / 6 / 20 < 0.7 and sum(map(len, sent)) / 6 / 20 < 250
    assert [listed(each.peers.hears(air.now)) for each in air.stations[:2]] == [(1,), (0, 2)]
    assert not any(each.peers.stale(air.now) for each in air.stations)


def test_a_station_that_has_moved_on_still_serves_the_last_solve_and_tells_how_it_ended():
    air = Air(3)
    air.run(1)
    air.stations[2].begin(1, air.now)
    air.post(2)
    air.run(0.2)
    air.off = {2}
    for index in (0, 1):
        air.stations[index].begin(1, air.now)
        air.post(index, length=500)
    air.run(0.5)
    for index in (0, 1):
        air.end(index)
        air.stations[index].begin(2, air.now)
    air.off, last = set(), air.stations[2]
    assert last.store.exchanges == 0
    air.run(0.5)
    assert [report[0] for report in last.store.reports(0)] == [0, 1, 2]
    assert last.peers.entries[0].state.stage_in(1).status == "solved"


def test_a_restarted_station_whose_clock_went_back_overtakes_its_former_self():
    air = Air(3)
    air.run(5)
    reborn = air.stations[0] = air.station(0, 3, incarnation=2, sequence=0)
    air.run(8)
    assert air.stations[2].peers.entries[0].state.incarnation == reborn.incarnation


def test_an_agent_stays_until_all_have_ended_but_not_for_ever():
    air = Air(3)
    air.begin(1)
    air.run(0.5)
    air.end(0)
    linger = Linger(air.stations[0], air.now)
    air.run(10)
    assert not linger.is_over(air.now) and linger.is_over(air.now + 20)
    air.end(1)
    air.end(2)
    air.run(0.5)
    assert not linger.is_over(air.now)
    air.run(1.1)
    assert linger.is_over(air.now)


def test_what_a_station_holds_is_bounded():
    def held(station):
        return sum(
            len(parts)
            for store in station._stores.values()
            for each in store._fragments.values()
            for parts in each.values()
        )

    air = Air(2)
    air.stations[1].begin(1, 0.0)  # and never takes part
    for solve in range(2, 30):
        air.stations[0].begin(solve, air.now)
        air.post(0, length=1000)
        air.run(0.05)
    assert 0 < max(map(held, air.stations)) <= 4 * 8
    air = Air(2)
    air.begin(1)
    for exchange in range(1, 30):
        air.run(0.2)
        air.post(0, exchange)
        air.post(1, exchange)
    assert air.stations[0].store.exchanges == 29 and max(map(held, air.stations)) <= 3 * 2
