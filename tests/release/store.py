"""Run by the release: stores one of each kind of file that its users keep, in the working folder."""

import json
import sys
from pathlib import Path

import numpy as np
from survey import run

from radios import curve, protocol
from radios.scenario import load_scenario

assert Path(protocol.__file__).is_relative_to(sys.argv[1])

run("loopback bench --frames 16 --seed 5 --compare --record --out bench")
run("loopback paper --frames 16 --seed 6 --out paper")
run("loopback.study theta --cells 2 --trials 2 --workers 1 --out theta.json --checkpoint checkpoint")
point = "loopback.study point bench --training 0.01 --trials 3 --workers 1 --checkpoint checkpoint --json"
Path("point.json").write_text(run(point))
Path("scan.json").write_text(run("radios.scan bench/mue0-rx.sigmf-meta --json"))
scenarios = {name: load_scenario(name).model_dump(mode="json") for name in ("paper", "bench", "pluto")}
Path("scenarios.json").write_text(json.dumps(scenarios))

curve.create_key(Path("air.key"))
settings = protocol.shared_settings(load_scenario("bench"))
messages = [
    protocol.Hello(name="mue0", token="abc", lead_samples=28_160, settings=settings),
    protocol.Samples(9600, np.array([1, 2j], np.complex64), True, (3, 4)),
    *(kind("text") for kind in (protocol.Welcome, protocol.Refusal, protocol.Probe, protocol.End)),
]
Path("messages.json").write_text(
    json.dumps({type(message).__name__: protocol.encode(message).hex() for message in messages})
)
