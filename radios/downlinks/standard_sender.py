"""The base station's end of the standard downlink: a grant and a transport block in every subframe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from phy.arrays import Bits, ComplexArray
from phy.lte.dci import Grant
from phy.lte.pdcch import search_space
from phy.lte.transmitter import CellTransmitter, SubframeContent
from radios.downlinks.schedule import EVERY_PRB, FIRST_RNTI, Schedule
from radios.transport import Source
from radios.transport.feedback import Feedback
from radios.transport.mcs import FILLER, Mcs
from radios.transport.outgoing import Outgoing

# Of TDD configuration 2 (TS 36.213, tables 7-1 and 10.1.3.1-1). Our uplink needs neither, but a standard
# receiver would take a grant that broke them for a repeat, or for the sign of a lost one.
_HARQ_PROCESSES = 10
_ACKNOWLEDGED_TOGETHER = ((4, 5, 6, 8), (9, 0, 1, 3))
_KEEP_POWER = 1  # the TPC command for 0 dB
_PHICH_SEQUENCES = 4  # in a group


@dataclass
class _UserLink:
    outgoing: Outgoing
    request: Mcs = FILLER
    blocks: int = 0  # sent so far


class StandardSender:
    """Every block is new to the physical layer: the transport sends lost bytes again in later ones."""

    def __init__(self, schedule: Schedule, sources: Mapping[int, Source], ahead: int) -> None:
        self._schedule, self._transmitter = schedule, CellTransmitter(schedule.carrier)
        self._links = [_UserLink(Outgoing(sources.get(user), ahead)) for user in range(schedule.users)]
        self._acks = {
            divmod(user, _PHICH_SEQUENCES): False for user in range(schedule.users)
        }  # of the uplink
        self._grant = lru_cache(maxsize=1024)(self._make_grant)
        owners = schedule.owners
        self._earlier_grants = {
            subframe: sum(owners[each] == owners[subframe] for each in window[:place])
            for window in _ACKNOWLEDGED_TOGETHER
            for place, subframe in enumerate(window)
        }

    def half_frame(self, half_frame: int) -> ComplexArray:
        contents = {}
        for user, link in enumerate(self._links):
            link.outgoing.begin(half_frame)
            for subframe in self._schedule.subframes(user, half_frame):
                contents[subframe] = self._content(user, half_frame, subframe)
        return self._transmitter.half_frame(half_frame, contents)

    def hear(self, user: int, half_frame: int, feedback: Bits | None) -> None:
        link, message = self._links[user], None if feedback is None else Feedback.unpack(feedback)
        self._acks[divmod(user, _PHICH_SEQUENCES)] = message is not None
        if message:
            link.request = message.request
            link.outgoing.hear(half_frame, message)

    def has_delivered(self, user: int) -> bool:
        return self._links[user].outgoing.delivered

    def _content(self, user: int, half_frame: int, subframe: int) -> SubframeContent:
        link = self._links[user]
        block = self._schedule.format_for(link.request, subframe)
        grant = self._grant(subframe, block.mcs, block.cfi, link.blocks % (2 * _HARQ_PROCESSES))
        link.blocks += 1
        pdu = link.outgoing.next_pdu(half_frame, block.payload_bits // 8)
        return SubframeContent(block.cfi, [(grant, pdu)], self._acks)

    def _make_grant(self, subframe: int, mcs: int, cfi: int, turn: int) -> Grant:
        """On as many CCEs as there are. The HARQ processes take turns, and each toggles its NDI."""
        rnti, (ndi, process) = FIRST_RNTI + self._schedule.owners[subframe], divmod(turn, _HARQ_PROCESSES)
        candidates = search_space(self._schedule.carrier, subframe, cfi, rnti)
        first_cce, level = max(candidates, key=lambda candidate: candidate[1])
        return Grant(
            rnti,
            EVERY_PRB,
            mcs,
            ndi=ndi,
            harq_process=process,
            dai=self._earlier_grants[subframe],
            tpc=_KEEP_POWER,
            first_cce=first_cce,
            aggregation_level=level,
        )
