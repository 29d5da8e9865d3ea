from collections import deque

import numpy as np
import pytest

from radios.transport import Coding, Receiver, Sender


class Link:
    """A sender and a receiver joined by Gaussian noise, with late and lossy feedback."""

    IDENTITY = 7

    def __init__(self, sinr_db, uses=(38, 32), source=None, sink=None, *, seed=0, **settings):
        self.sinr_db = np.array(sinr_db, float, ndmin=2)  # [uses or 1, layers]; rows repeat over the uses
        self.uses = uses
        self.coding = Coding(max_qam=settings.pop("max_qam", 256))
        self.restart_sender(source)
        self.restart_receiver(sink)
        self.rng = np.random.default_rng(seed)
        self.feedback_every = settings.pop("feedback_every", 4)
        self.feedback_delay = settings.pop(
            "feedback_delay", 8
        )  # from the last block heard to the first shaped
        self.feedback_loss = settings.pop("feedback_loss", 0.0)
        self.block_loss = settings.pop("block_loss", 0.0)
        self.bias_db = settings.pop("bias_db", 0.0)  # of the SINR that the receiver is told
        self.sends = settings.pop("sends", lambda now: True)
        assert not settings
        self.now = 2000  # so that the numbers wrap early in every test
        self._uplink = deque()

    def step(self, outage=False):
        number = self.now % 2048
        while self._uplink and self._uplink[0][0] <= self.now:
            self.sender.hear(*self._uplink.popleft()[1:])
        reception = None
        if self.sends(self.now):
            shape = (self.uses[self.now % 2], self.sinr_db.shape[1])
            self.sent = self.sender.send(number, *shape)
            sinr = 10 ** (np.resize(self.sinr_db, shape) / 10)
            noise = self.rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2 * sinr)
            if not outage and self.rng.random() >= self.block_loss:
                reception = self.receiver.receive(number, self.sent + noise, sinr * 10 ** (self.bias_db / 10))
        if self.now % self.feedback_every == 0:
            feedback = self.receiver.feedback((number + 4) % 2048)
            if not outage and self.rng.random() >= self.feedback_loss:
                self._uplink.append((self.now + self.feedback_delay, (number + 4) % 2048, feedback))
        self.now += 1
        return reception

    def run(self, half_frames, outage=False):
        receptions = [self.step(outage) for _ in range(half_frames)]
        return [reception for reception in receptions if reception]

    def measure(self, half_frames):
        """Goodput in bit/s and the block error rate."""
        counted = [reception for reception in self.run(half_frames) if reception.first_try]
        goodput_bps = sum(reception.payload_bits for reception in counted) * 200 / half_frames
        return goodput_bps, np.mean([not reception.passed for reception in counted])

    def finish(self, most_half_frames=3000):
        receptions = []
        for _ in range(most_half_frames):
            receptions += self.run(1)
            if self.sender.delivered and self.receiver.finished:
                return receptions
        raise AssertionError("the transfer did not finish")

    def restart_sender(self, source):
        self.sender = Sender(self.IDENTITY, source, coding=self.coding)

    def restart_receiver(self, sink):
        self.receiver = Receiver(self.IDENTITY, sink, coding=self.coding)


@pytest.fixture
def make_link():
    return Link
