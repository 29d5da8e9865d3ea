"""The emulator and its front end over real sockets, with stations in threads."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from loopback.air import Air
from loopback.server.emulator import Emulator
from radios.errors import BadInputError, RunFailedError
from radios.frontends.base import DEFAULT_LEAD_SAMPLES
from radios.frontends.emulator import MIN_LEAD_SAMPLES, EmulatorFrontEnd, protocol
from radios.frontends.emulator.curve import create_key, load_key
from radios.frontends.emulator.protocol import Hello, Refusal, Samples, Welcome, decode, encode
from radios.scenario import load_scenario

BENCH = load_scenario("bench")
PAIR = load_scenario("bench", ["macro.users=1", "small.cells=0"])


@pytest.fixture
def pool():
    with ThreadPoolExecutor(8) as threads:
        yield threads


@pytest.fixture
def start(pool):
    """Runs an emulator in a thread until the test ends. Its `ending` is a future."""
    with ExitStack() as stack:

        def start(scenario=BENCH, on_step=None, **options):
            emulator = stack.enter_context(Emulator(scenario, 7, **options))
            emulator.ending = pool.submit(emulator.run, on_step)
            stack.callback(emulator.ending.result)
            stack.callback(emulator.stop)
            return emulator

        yield start


def reply(samples):
    """Each answer depends on what was heard, so one wrong sample anywhere spreads to all."""
    return np.exp(1j * samples.real).astype(np.complex64)


def station(uri, name, scenario=BENCH, done_at=np.inf, pause_s=0.0, **options):
    heard = []
    with closing(EmulatorFrontEnd(uri, name, scenario, **options)) as radio:
        while (chunk := radio.receive()) is not None:
            heard.append(chunk.samples)
            time.sleep(pause_s)
            radio.send(reply(chunk.samples), done=len(heard) >= done_at)
    return heard


@pytest.mark.parametrize(
    ("lead", "slow", "steps"),
    [
        (DEFAULT_LEAD_SAMPLES, "mbs", 13),
        (DEFAULT_LEAD_SAMPLES, "sue0", 13),
        (MIN_LEAD_SAMPLES, "mue0", 12),
        (MIN_LEAD_SAMPLES + 4 * 9600, "sbs0", 16),
    ],
)
def test_a_run_equals_the_air_in_one_process_whoever_is_slow(start, pool, lead, slow, steps):
    progress = []
    emulator = start(on_step=lambda time_s, done: progress.append(done))
    done_at = {"mue0": 3, "mue1": 7, "sue0": 12}
    runs = {
        name: pool.submit(
            station,
            emulator.uri,
            name,
            BENCH,
            done_at.get(name, 99),
            0.01 * (name == slow),
            lead_samples=lead,
        )
        for name in BENCH.station_names()
    }
    assert emulator.ending.result(60) == "done"
    assert [len(run.result()) for run in runs.values()] == [steps] * 5
    assert (progress[0], progress[-1], emulator.gone) == (set(), set(done_at), {})
    assert emulator.air_time_s == pytest.approx(steps * 0.005)
    assert emulator.wall_time_s > 0
    air = Air(BENCH, 7)
    for name in air.names:
        air.join(name, lead)
    for step in range(steps):
        for name, samples in air.step().items():
            assert np.array_equal(runs[name].result()[step], samples)
            air.transmit(name, reply(samples))


def test_a_limit_on_air_time_ends_the_run_and_a_missing_station_can_be_given_up(start):
    emulator = start(PAIR, max_air_time_s=0.05)
    emulator.give_up_on("mbs")
    assert len(station(emulator.uri, "mue0", PAIR)) == 10
    assert emulator.ending.result(60) == "limit"


def test_a_run_whose_users_have_all_gone_ends(start):
    emulator = start(PAIR)
    EmulatorFrontEnd(emulator.uri, "mue0", PAIR).close()
    station(emulator.uri, "mbs", PAIR)
    assert (emulator.ending.result(60), emulator.gone) == ("deserted", {"mue0": "it left"})


def test_by_hand_the_air_never_outruns_the_wall_clock(start):
    emulator = start(PAIR, wait_for_all=False, max_air_time_s=0.3)
    started = time.monotonic()
    assert len(station(emulator.uri, "mue0", PAIR, done_at=1)) == 60
    assert time.monotonic() - started >= 0.295


def test_a_busy_station_outlasts_the_frozen_limit_but_not_the_stalled_one(start, pool):
    emulator = start(PAIR, max_air_time_s=0.05, frozen_after_s=1, stalled_after_s=2.5)
    user = pool.submit(station, emulator.uri, "mue0", PAIR)
    with closing(EmulatorFrontEnd(emulator.uri, "mbs", PAIR)) as radio:
        assert len(user.result(60)) == 10
        assert emulator.gone == {"mbs": "it did not answer for 2.5 s"}
        with pytest.raises(RunFailedError, match="dropped mbs: it did not answer"):
            list(iter(radio.receive, None))


@pytest.mark.parametrize(
    ("name", "overrides", "lead", "named"),
    [
        ("mue0", [], DEFAULT_LEAD_SAMPLES, "another mue0 is on the air"),
        ("mue2", [], DEFAULT_LEAD_SAMPLES, "has only mbs, mue0, mue1"),
        ("mue1", ["macro.cell_id=9"], DEFAULT_LEAD_SAMPLES, "macro.cell_id is 9 at the station and 1 at the"),
        (
            "mue1",
            ["macro.downlink=standard"],
            DEFAULT_LEAD_SAMPLES,
            "is standard at the station and private at",
        ),
        ("mue1", [], MIN_LEAD_SAMPLES - 1, "lead of 9663"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_others_alone(start, name, overrides, lead, named):
    emulator = start()
    own_business = load_scenario("bench", ["channel.snr_db=3", "small.precoder=random"])
    with closing(EmulatorFrontEnd(emulator.uri, "mue0", own_business)):
        with pytest.raises(BadInputError, match=named):
            EmulatorFrontEnd(emulator.uri, name, load_scenario("bench", overrides), lead)
        assert emulator.gone == {}


def raw_peer(context, uri, name=None, **options):
    socket = context.socket(zmq.DEALER)
    socket.linger, socket.rcvtimeo = 0, 30_000
    for option, value in options.items():
        setattr(socket, option, value)
    socket.connect(uri)
    if name:
        shared = protocol.shared_settings(BENCH)
        socket.send(encode(Hello(name=name, token="raw", lead_samples=MIN_LEAD_SAMPLES, settings=shared)))
    return socket


def next_of(socket, kind):
    while not isinstance(message := decode(socket.recv()), kind):
        pass
    return message


FAULTS = {
    "NaN": lambda due: [encode(Samples(0, due * np.nan))],
    "beyond": lambda due: [encode(Samples(0, due * 1e30))],
    "at index 5": lambda due: [encode(Samples(5, due))],
    "out of order: 3 at": lambda due: [encode(Samples(0, due[:3]))],
    "not a cia-link": lambda due: [encode(Samples(0, due)), b"second frame"],
    "Welcome where": lambda due: [encode(Welcome("x"))],
    "connection closed": lambda due: [bytes(protocol.MAX_MESSAGE_BYTES + 1)],
}


@pytest.mark.parametrize("named", FAULTS)
def test_a_bad_message_drops_its_sender_and_changes_nothing_for_others(start, pool, named):
    emulator = start(max_air_time_s=0.03)
    for name in ("mbs", "mue1", "sue0"):
        emulator.give_up_on(name)
    user = pool.submit(station, emulator.uri, "mue0")
    with zmq.Context() as context, raw_peer(context, emulator.uri, "sbs0") as faulty:
        faulty.send_multipart(FAULTS[named](next_of(faulty, Samples).samples))
        heard = user.result(60)
    assert named in emulator.gone["sbs0"]
    alone = Air(BENCH, 7)
    alone.join("mue0", DEFAULT_LEAD_SAMPLES)
    assert np.array_equal(np.concatenate(heard), np.concatenate([alone.step()["mue0"] for _ in range(6)]))


def test_any_messages_from_a_station_leave_the_others_running(start, pool):
    emulator = start(wait_for_all=False)
    user = pool.submit(station, emulator.uri, "mue0")
    headed = st.builds(
        lambda kind, rest: b"CIAL\x01" + bytes([kind]) + rest, st.integers(0, 7), st.binary(min_size=10)
    )

    @settings(derandomize=True, deadline=None, database=None, max_examples=40)
    @given(st.lists(st.lists(st.binary() | headed, min_size=1, max_size=2), max_size=5))
    def send(messages):
        with zmq.Context() as context, raw_peer(context, emulator.uri, "sbs0") as faulty:
            next_of(faulty, Samples)
            for frames in [*messages, [b""]]:
                faulty.send_multipart(frames)
            assert next_of(faulty, Refusal).text.startswith("it sent")

    send()
    emulator.stop()
    assert np.isfinite(np.concatenate(user.result(60))).all()
    assert "mue0" not in emulator.gone


def test_a_taken_port_or_path_is_refused_by_name(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with Emulator(PAIR, 0) as tcp, Emulator(PAIR, 0, f"ipc://{tmp_path}/air") as ipc:
        assert tcp.uri.startswith("tcp://127.0.0.1:")
        for uri in (tcp.uri, ipc.uri, f"ipc://{tmp_path}/notes"):
            with pytest.raises(BadInputError, match=f"{uri} is taken"):
                Emulator(PAIR, 0, uri)
    assert (tmp_path / "notes").read_text() == "keep"


@pytest.mark.parametrize("uri", ["5710", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "udp://127.0.0.1:1"])
def test_a_malformed_address_is_refused(uri):
    with pytest.raises(BadInputError, match="tcp://HOST:PORT"):
        Emulator(PAIR, 0, uri)


def test_an_absent_emulator_is_waited_for_and_then_given_up(tmp_path, caplog):
    with pytest.raises(RunFailedError, match=r"no emulator answered .* within 1.2 s"):
        EmulatorFrontEnd(f"ipc://{tmp_path}/air", "mbs", PAIR, wait_s=1.2)
    assert "waiting up to 1.2 s for the emulator" in caplog.text


def test_a_station_may_start_before_the_emulator(start, pool, tmp_path):
    uri = f"ipc://{tmp_path}/air"
    user = pool.submit(station, uri, "mue0", PAIR)
    time.sleep(0.2)
    start(PAIR, bind=uri, wait_for_all=False, max_air_time_s=0.01)
    assert len(user.result(60)) == 2


def test_curve_admits_only_holders_of_the_secret_key(start, tmp_path):
    key, other = tmp_path / "key", tmp_path / "other"
    create_key(key)
    create_key(other)
    assert key.stat().st_mode & 0o077 == 0
    emulator = start(wait_for_all=False, curve_key=key, max_air_time_s=0.02)
    for wrong in (None, other):
        with pytest.raises(BadInputError, match="same --curve-key"):
            EmulatorFrontEnd(emulator.uri, "mue0", BENCH, curve_key=wrong)
    public, secret = load_key(other)
    keys = {"curve_serverkey": load_key(key)[0], "curve_publickey": public, "curve_secretkey": secret}
    with zmq.Context() as context, raw_peer(context, emulator.uri, "sbs0", **keys) as stranger:
        assert not stranger.poll(300)
    assert len(station(emulator.uri, "mue0", curve_key=key)) == 4


@pytest.mark.parametrize(
    "content", [None, b"", b"\xff" * 99, b"public-key\nsecret-key", b'public-key = "a"\nsecret-key = "b"']
)
def test_a_bad_key_file_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "key").write_bytes(content)
    with pytest.raises(BadInputError, match="copy the file"):
        load_key(tmp_path / "key")


def test_the_wall_time_has_the_slow_start_in_it(monkeypatch):
    emulator, now_s = Emulator(PAIR, 0), [0.0]
    with emulator:
        monkeypatch.setattr("loopback.server.emulator.time.monotonic", lambda: now_s[0])
        for step in range(100):
            now_s[0] += 1 if 0 < step <= 10 else 0.01 * bool(step)
            emulator._step()
        monkeypatch.undo()
    assert (emulator.air_time_s, emulator.wall_time_s) == pytest.approx((0.5, 10.89))
