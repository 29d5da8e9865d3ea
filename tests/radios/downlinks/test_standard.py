"""The two ends of the standard downlink, joined by Gaussian noise and late feedback."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from phy import ofdm
from phy.arrays import complex_normal, from_db
from phy.lte import Cell, broadcast_grid, phich
from phy.lte.block_sizes import block_bits
from phy.lte.carrier import Carrier
from phy.lte.receiver import CellReceiver
from radios.downlinks.schedule import Schedule
from radios.downlinks.standard import StandardDownlink
from radios.transport import open_sink, open_source
from radios.transport.incoming import Incoming

CELL = Cell(7, "tdd", "extended", 0.0, 0, 0, 6, 1)


class StandardLink:
    def __init__(self, snr_db, users=1, source=None, sink=None, rntis=(), max_mcs=27):
        self.downlink, self.snr_db, self.now = (
            StandardDownlink("lte", 7, users, max_mcs),
            snr_db,
            2030,
        )  # it wraps
        self.sender = self.downlink.make_sender({0: source} if source else {}, ahead=4)
        self.receiver = self.downlink.make_receiver(0, sink, rntis)
        self.receiver.tune(CELL)
        self.rng, self._uplink = np.random.default_rng(5), deque()

    def step(self, spoil=lambda blocks: None):
        number = self.now % 2048
        if len(self._uplink) > 2 and number % 2:
            self.sender.hear(0, *self._uplink.popleft())
        self.sent = self.sender.half_frame(number)
        heard = (self.sent + from_db(-self.snr_db) ** 0.5 * complex_normal(self.rng, 9600)).astype(
            np.complex64
        )
        spoil(heard.reshape(60, 160))
        self.receiver.meter.measure(self.downlink.pilots.responses(heard, number))
        receptions = self.receiver.receive(heard, number, 0)
        if number % 2:
            self._uplink.append(((number + 4) % 2048, self.receiver.feedback((number + 4) % 2048)))
        self.now += 1
        return receptions

    def run(self, half_frames, *spoil):
        return [each for _ in range(half_frames) for each in self.step(*spoil)]

    def grants(self, half_frames, rntis=(0x100,)):
        """As another receiver reads them from what was sent."""
        listener, found = CellReceiver(Carrier(7), rntis), []
        for _ in range(half_frames):
            self.step()
            found += listener.receive(self.sent, self.now - 1, 0)
        return found


def errors(receptions):
    return np.mean([not each.passed for each in receptions])


@pytest.mark.parametrize(("snr_db", "mcs", "level"), [(-1, 2, 4), (3, 8, 2), (11, 18, 2), (30, 27, 2)])
def test_the_mcs_is_the_highest_that_the_snr_bears(snr_db, mcs, level):
    """Up to the highest, a block carries 40 to 85 % of Shannon's limit."""
    link = StandardLink(snr_db)
    link.run(60)
    assert errors(link.run(40)) < 0.05
    plain = [block.grant for block in link.grants(4) if block.subframe in (3, 4, 8, 9)]
    assert np.mean([grant.mcs for grant in plain]) == pytest.approx(mcs, abs=1.5)
    bits = np.mean([block_bits(Carrier(7), 3, grant) for grant in plain]) / 684
    assert mcs == 27 or 0.4 < bits / np.log2(1 + from_db(snr_db)) < 0.85
    assert {(grant.format, grant.aggregation_level, len(grant.prbs)) for grant in plain} == {("1A", level, 6)}


def test_every_grant_is_new_data_to_a_standard_receiver():
    link = StandardLink(30, users=2)
    blocks = link.grants(12, (0x100, 0x101))
    assert [block.subframe for block in blocks] == [0, 1, 3, 4, 5, 6, 8, 9] * 6
    indicators = {}
    for grant in (block.grant for block in blocks):
        assert indicators.get((grant.rnti, grant.harq_process)) != grant.ndi
        indicators[grant.rnti, grant.harq_process] = grant.ndi
    assert len(indicators) == 20
    for first in (3, 7):  # subframes 4, 5, 6 and 8 are acknowledged together, and so are 9, 0, 1 and 3
        for rnti in (0x100, 0x101):
            counts = [block.grant.dai for block in blocks[first : first + 4] if block.grant.rnti == rnti]
            assert counts == [*range(len(counts))]


def test_the_mcs_stays_under_its_cap():
    link = StandardLink(30, max_mcs=12)
    link.run(20)
    assert max(block.grant.mcs for block in link.grants(2)) == 12


def test_the_phich_tells_every_user_whether_it_was_understood():
    link, understood = StandardLink(30, users=6), [True, False, False, True, True, False]
    for user, passed in enumerate(understood):
        link.sender.hear(user, 0, link.receiver.feedback(0) if passed else None)
    for half_frame, subframe in (0, 3), (1, 8):
        blocks = link.sender.half_frame(half_frame).reshape(60, 160)[36:48]
        elements = ofdm.demodulate(blocks)[:, np.r_[-36:0, 1:37]].ravel()
        acks = [phich.encode(Carrier(7), subframe, *divmod(user, 4), True) for user in range(6)]
        matches = [np.vdot(symbols, elements[places]).real / 6 for places, symbols in acks]
        assert matches == pytest.approx(np.where(understood, 1, -1), abs=1e-4)


def test_nothing_is_sent_outside_the_standards_downlink():
    link = StandardLink(30)
    link.run(2)
    blocks = link.sent.reshape(60, 160)
    grid = ofdm.demodulate(blocks)
    np.testing.assert_allclose(ofdm.modulate(grid), blocks, atol=1e-5)
    assert not blocks[20:36].any()
    assert np.abs(grid[:, np.r_[0, 37:92]]).max() < 1e-5


@pytest.mark.parametrize("acknowledges_what_it_saw", [False, True])
def test_a_file_arrives_whole_though_grants_are_lost(tmp_path, rng, monkeypatch, acknowledges_what_it_saw):
    """In the control one good block acknowledges its half-frame, so the lost one never comes again."""
    if acknowledges_what_it_saw:
        take = Incoming.take
        monkeypatch.setattr(Incoming, "take", lambda self, *pdu: (take(self, *pdu), self.accept(pdu[0]))[0])
    (tmp_path / "sent").write_bytes(payload := rng.bytes(20_000))
    source, sink = open_source(str(tmp_path / "sent")), open_sink(str(tmp_path / "got"))
    link = StandardLink(30, source=source, sink=sink)

    def lose_the_last_grant(blocks):
        blocks[49] *= link.now % 3 > 0
        blocks[48] *= link.now % 3 > 0

    assert 0.05 < errors(link.run(120, lose_the_last_grant)) < 0.2
    assert (link.receiver.finished, link.sender.has_delivered(0)) == (not acknowledges_what_it_saw,) * 2
    source.close(), sink.close()
    assert acknowledges_what_it_saw or (tmp_path / "got").read_bytes() == payload


def test_a_quiet_frame_does_not_raise_the_request(monkeypatch):
    def under_interference():
        link, receptions = StandardLink(10), []
        for _ in range(100):
            link.snr_db = 28 if link.now // 2 % 8 == 0 else 10
            receptions += link.step()
        return errors(receptions[160:])

    assert under_interference() < 0.04
    monkeypatch.setattr("radios.downlinks.standard_receivers._LULL_DB", np.inf)
    assert under_interference() > 0.1


def test_a_counter_counts_the_blocks_whose_grants_were_drowned():
    link = StandardLink(20, users=2, rntis=(0x100, 0x101))
    clear = link.run(4)
    link.snr_db = -15
    drowned = link.run(4)
    assert [(len(each), errors(each)) for each in (clear, drowned)] == [(16, 0), (16, 1)]


def test_a_user_that_no_cell_serves_has_lost_no_blocks():
    link = StandardLink(20)
    link.receiver = StandardDownlink("lte", 7, 2).make_receiver(1, None, ())
    link.receiver.tune(CELL)
    assert link.run(4) == []


@pytest.mark.parametrize("users", range(1, 7))
def test_every_user_has_subframes_and_no_block_is_beyond_a_receiver(users):
    schedule = Schedule(Carrier(7), users, 27)
    shares = [schedule.subframes(user, 0) + schedule.subframes(user, 1) for user in range(users)]
    assert sorted(each for share in shares for each in share) == [0, 1, 3, 4, 5, 6, 8, 9]
    assert all(shares)
    asked = [schedule.format_for(request, 3).mcs for request in schedule._menu]
    assert asked == [*range(28)]
    rates = [schedule.format_for(request, each).code_rate for request in schedule._menu for each in shares[0]]
    assert 0.9 < max(rates) <= 0.93


@pytest.mark.parametrize("ports", [1, 2, 4])
def test_the_frame_number_is_read_through_any_ports_and_echoes(rng, ports):
    downlink, cell = StandardDownlink("lte", 7, 1), replace(CELL, ports=ports)
    sent = [
        ofdm.modulate(broadcast_grid(7, 777, ports=ports, port=port)[:60]).ravel() for port in range(ports)
    ]
    noise = (0.5 * complex_normal(rng, 9600)).astype(np.complex64)
    heard = noise + sum(np.convolve(each, complex_normal(rng, 25) / 5)[:9600] for each in sent)
    assert downlink.frame_number(heard.astype(np.complex64), cell, 0) == 777
    assert downlink.frame_number(noise, cell, 0) is None
