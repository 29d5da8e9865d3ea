"""One PlutoSDR through pyadi-iio: its settings, its two streams, and leaving it safe."""

import atexit
import errno
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from phy.arrays import ComplexArray
from phy.numerology import HALF_FRAME_SAMPLES, SAMPLE_RATE_HZ
from radios.errors import BadInputError, RunFailedError
from radios.frontends.pluto.library import load_adi, silence_libiio
from radios.frontends.pluto.samples import RX_UNIT, TX_UNIT, TX_WORD_STEP, count_clipped, quantise
from radios.scenario import Scenario

BUFFER_SAMPLES = HALF_FRAME_SAMPLES
KERNEL_BUFFERS = 24  # each way; more than the longest lead
MUTED_GAIN_DB = -89.75
RF_BANDWIDTH_HZ = 2_000_000
TIMEOUT_S = 2.5  # a dead device costs this up to three times: each thread notices, and then the muting fails

STATUS_REGISTER = 0x80000088
OVERFLOW_MASK = 4  # on the receiving device
UNDERFLOW_MASK = 1  # on the transmitting device

# Debug attributes that only the virtual Pluto has, so that a launched run keeps step and ends together.
LOCK_STEP_ATTRIBUTE = "virtual_lock_step"
DONE_ATTRIBUTE = "virtual_done"
END_OF_RUN = errno.ESHUTDOWN


class RunEndedError(RunFailedError):
    """The emulator behind a virtual Pluto has ended its run in good order."""


class Device:
    """Opens muted. Samples are complex64 at the stations' scale, BUFFER_SAMPLES at a time.

    One thread may call `read`, `overflowed` and `mute_if_underflowed` while another does the rest.
    """

    def __init__(self, uri: str, scenario: Scenario) -> None:
        self.uri = uri
        self.tx_clipped_samples = self.rx_clipped_samples = 0
        self._tx_gain_db = scenario.pluto.tx_gain_db
        self._buffers_lock = threading.Lock()
        self._sdr = _connect(uri)
        atexit.register(self.close)  # Python segfaults if it exits with a buffer open
        try:
            with self._link():
                self._configure(scenario)
        except BaseException:
            self.close()
            raise
        sys.setswitchinterval(0.0005)  # or a busy thread, such as a display, starves the streams

    @property
    def firmware(self) -> str:
        facts = self._sdr.ctx.attrs
        return f"{facts.get('hw_model', 'unknown model')}, firmware {facts.get('fw_version', 'unknown')}"

    @property
    def is_virtual(self) -> bool:
        return LOCK_STEP_ATTRIBUTE in self._sdr._ctrl.debug_attrs

    def read(self) -> ComplexArray:
        """The first call starts the receiver.

        This and `write` use pyadi-iio's buffers directly, as rx() and tx() spend their time on conversions.
        """
        with self._link():
            if not self._sdr._rxbuf:
                self._sdr._rx_init_channels()
            try:
                self._sdr._rxbuf.refill()
            except OSError:
                self.cancel_read()  # or destroying it would wait out a second timeout
                raise
        words = np.frombuffer(self._sdr._rxbuf.read(), "<i2")
        rails = ((words << 4) >> 4).astype(np.float32)  # the low 12 bits, signed
        self.rx_clipped_samples += count_clipped(rails)
        rails *= np.float32(1 / RX_UNIT)
        return np.asarray(rails.view(np.complex64))

    def write(self, samples: ComplexArray) -> None:
        """The first call starts the transmitter. Nothing below this scales, rounds or clips."""
        rails = quantise(samples, TX_UNIT)
        self.tx_clipped_samples += count_clipped(rails)
        rails *= TX_WORD_STEP
        with self._link():
            if not self._sdr._txbuf:
                self._sdr._tx_init_channels()
            self._sdr._txbuf.write(rails.astype("<i2").view(np.uint8))
            self._sdr._txbuf.push()

    def overflowed(self) -> bool:
        """Whether received samples were lost since the last call."""
        return self._take_flag(self._sdr._rxadc, OVERFLOW_MASK)

    def underflowed(self) -> bool:
        """Whether the transmitter ran dry since the last call."""
        return self._take_flag(self._sdr._txdac, UNDERFLOW_MASK)

    def mute_if_underflowed(self) -> None:
        """Leaves the flag up for `underflowed`."""
        with self._link():
            status = self._sdr._txdac.reg_read(STATUS_REGISTER)
        if status & UNDERFLOW_MASK:
            self.mute()

    def mute(self) -> None:
        """Acts at once, also on queued samples and on the carrier, which leaks even when idle."""
        with self._link():
            self._sdr.tx_hardwaregain_chan0 = MUTED_GAIN_DB

    def unmute(self) -> None:
        with self._link():
            self._set("tx_hardwaregain_chan0", self._tx_gain_db, 0.25, "pluto.tx_gain_db", "−89.75 to 0")

    def stop_receiver(self) -> None:
        """Drops what is queued."""
        self._destroy(self._sdr._rxbuf)
        self._sdr.rx_destroy_buffer()

    def stop_transmitter(self) -> None:
        """Drops what is queued."""
        self._destroy(self._sdr._txbuf)
        self._sdr.tx_destroy_buffer()

    def cancel_read(self) -> None:
        """Frees a thread that waits in `read`."""
        if self._sdr is not None:
            self._cancel(self._sdr._rxbuf)

    def tell_virtual(self, attribute: str) -> None:
        """Sets one of the virtual Pluto's own flags. Hardware has none, and is left alone."""
        if flag := self._sdr._ctrl.debug_attrs.get(attribute):
            with self._link():
                flag.value = "1"

    def close(self) -> None:
        """Mutes, then destroys both buffers, which pyadi-iio's own close() would leave running."""
        if self._sdr is None:
            return
        sdr, self._sdr = self._sdr, None
        atexit.unregister(self.close)
        try:
            sdr.tx_hardwaregain_chan0 = MUTED_GAIN_DB
        except OSError:  # it is gone, so don't wait for it to confirm each buffer's end
            self._cancel(sdr._txbuf)
            self._cancel(sdr._rxbuf)
        finally:
            self._destroy(sdr._txbuf)
            self._destroy(sdr._rxbuf)
            sdr._ctrl = sdr._rxadc = sdr._txdac = None  # they hold the context, and `usb:` is exclusive
            sdr.close()

    def _cancel(self, buffer: Any) -> None:
        with self._buffers_lock:
            if buffer and buffer._buffer is not None:
                buffer.cancel()

    def _destroy(self, buffer: Any) -> None:
        """Free the buffer at once. pyadi-iio only drops its reference, and a traceback may hold another.

        The garbage collector could then free the context before the buffer, which segfaults.
        """
        with self._buffers_lock:
            if buffer:
                buffer.__del__()
                buffer._buffer = None

    def _configure(self, scenario: Scenario) -> None:
        sdr = self._sdr
        sdr.ctx.set_timeout(round(1000 * TIMEOUT_S))
        self.mute()  # it boots at −10 dB
        sdr.disable_dds()
        sdr.loopback = 0
        # This setter also loads the chip's FIR, without which the rate is out of range.
        self._set("sample_rate", round(SAMPLE_RATE_HZ), 2, "the sample rate", "1.92 Msps with stock firmware")
        for name in ("rx_rf_bandwidth", "tx_rf_bandwidth"):  # they boot at 18 MHz, whatever the rate
            self._set(name, RF_BANDWIDTH_HZ, 0, "the RF bandwidth", "2 MHz with stock firmware")
        for name in ("rx_lo", "tx_lo"):
            self._set(name, round(scenario.air.carrier_hz), 10, "air.carrier_hz", "325e6 to 3800e6")
        sdr.gain_control_mode_chan0 = "manual"  # first: in any other mode the gain is silently ignored
        if sdr.gain_control_mode_chan0 != "manual":
            raise RunFailedError(
                f"the Pluto at {self.uri} stays in automatic gain control: power it off and on"
            )
        allowed = "about −3 to 71, by the carrier"
        self._set("rx_hardwaregain_chan0", scenario.pluto.rx_gain_db, 1, "pluto.rx_gain_db", allowed)
        sdr.rx_buffer_size = sdr._tx_buffer_size = BUFFER_SAMPLES
        for stream in (sdr._rxadc, sdr._txdac):
            stream.set_kernel_buffers_count(KERNEL_BUFFERS)

    def _set(self, name: str, value: float, tolerance: float, key: str, allowed: str) -> None:
        """Writes a setting and reads it back."""
        try:
            setattr(self._sdr, name, value)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ERANGE):
                raise
            raise BadInputError(
                f"the Pluto at {self.uri} refuses {key} = {value:g}: it takes {allowed}"
            ) from None
        actual = getattr(self._sdr, name)
        if abs(actual - value) > tolerance:
            raise BadInputError(
                f"the Pluto at {self.uri} set {key} to {actual:g}, not {value:g}: it takes {allowed}"
            )

    def _take_flag(self, stream: Any, mask: int) -> bool:
        with self._link():
            status = stream.reg_read(STATUS_REGISTER)
            if status & mask:
                stream.reg_write(STATUS_REGISTER, status)
        return bool(status & mask)

    @contextmanager
    def _link(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno == END_OF_RUN:
                raise RunEndedError(f"the run behind the virtual Pluto at {self.uri} has ended") from None
            if error.errno == errno.EBUSY:
                raise RunFailedError(
                    f"the Pluto at {self.uri} is in use: stop the other program, or name another Pluto"
                ) from None
            raise RunFailedError(
                f"lost the Pluto at {self.uri} ({_cause(error)}): check its USB cable and power, "
                "then start again"
            ) from None


def _connect(uri: str) -> Any:
    scheme, _, address = uri.partition(":")
    # Given no address, libiio searches for a device, and might make someone else's transmit.
    if scheme not in ("ip", "usb") or not address[:1].strip(": ") or not uri.isascii():
        raise BadInputError(f"{uri!r} does not name a Pluto: write ip:ADDRESS or usb:BUS.PORT.INTERFACE")
    adi = load_adi()
    silence_libiio()
    outcome: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def open_context() -> None:
        try:
            outcome.put(adi.Pluto(uri))
        except Exception as error:  # always a bare Exception; the cause, if any, is its context
            outcome.put(error.__context__ or error)

    # Until the context exists its timeout can't be set, and a silent address costs libiio 10 s.
    threading.Thread(target=open_context, name="pluto-connect", daemon=True).start()
    try:
        sdr = outcome.get(timeout=2 * TIMEOUT_S)
    except queue.Empty:
        sdr = TimeoutError(errno.ETIMEDOUT, "")
    if isinstance(sdr, OSError):
        raise RunFailedError(
            f"no Pluto answers at {uri} ({_cause(sdr)}): check the address and the USB cable, "
            "and that no other program holds it"
        )
    if isinstance(sdr, Exception):
        raise RunFailedError(f"the device at {uri} is not a Pluto ({sdr}): check the address")
    return sdr


def _cause(error: OSError) -> str:
    """libiio reports a timeout as a broken pipe."""
    return "no reply" if error.errno in (errno.EPIPE, errno.ETIMEDOUT) else str(error.strerror)
