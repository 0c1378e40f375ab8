"""The cost of the live stream, the torch module and the ONNX files, for docs/deployment.md.

All run on one thread in one process, beside RNNoise. `hours` feeds a stream for ten hours of
features, which takes some minutes.
"""

import resource
import time
from collections.abc import Callable
from typing import NamedTuple

from common import cpu_seconds, head, parser, row, setting

# isort: split
import baselines
import numpy as np
import speech

import kaldi_mf
from kaldi_mf.evaluation.mixing import mix

CHUNK_FRAMES = 10
FRAMES_AN_HOUR = 360_000
UTTERANCE_FRAMES = 1000
SAMPLES_A_FRAME = 160
RNNOISE_SAMPLES = 80_000


class Way(NamedTuple):
    """`accept` takes `values`, so many frames a call."""

    name: str
    accept: Callable
    values: np.ndarray
    frames: int
    rows_a_frame: int = 1

    @property
    def size(self) -> int:
        return self.frames * self.rows_a_frame


def noisy_minute() -> np.ndarray:
    noise = speech.noises("report")["cafe"]
    sentences = speech.sentences("report")[:20]
    sounds = [mix(each.key, each.samples, noise, 5).samples for each in sentences]
    return speech.unclipped(np.concatenate(sounds)[: 60 * 16000])


def call_seconds(accept, features: np.ndarray, size: int) -> np.ndarray:
    """The time of each call, as the clock on the wall gives it."""
    seconds = []
    for start in range(0, len(features) - size + 1, size):
        began = time.perf_counter()
        accept(features[start : start + size])
        seconds.append(time.perf_counter() - began)
    return np.array(seconds)


def onnx_session(online: bool):
    import onnxruntime

    from kaldi_mf.pipeline.export import onnx_file

    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = 1
    content = onnx_file(kaldi_mf.FrontEnd(online=online).plan(23))
    return onnxruntime.InferenceSession(content, settings)


def onnx_stream():
    session = onnx_session(online=True)
    inputs = {"state": np.zeros((1, 0, 23), np.float32), "last": np.array([False])}

    def accept(frames: np.ndarray) -> np.ndarray:
        ready, inputs["state"] = session.run(None, inputs | {"features": frames[None]})
        return ready[0]

    return accept


def audio_ways(samples: np.ndarray) -> list[Way]:
    array = np.stack([np.roll(samples, delay) for delay in range(4)])
    array += np.random.default_rng(0).normal(0, samples.std() / 10, array.shape)
    ways = []
    for name, audio, options in (
        ("without dereverberation", samples, {"dereverberate": False}),
        ("one channel", samples, {}),
        ("four channels", array, {"channel": "all"}),
    ):
        for frames in (CHUNK_FRAMES, 2):
            stream = kaldi_mf.FrontEnd().audio_stream(16000, **options)

            def accept(chunk: np.ndarray, stream=stream) -> np.ndarray:
                return stream.accept(chunk.T)

            ways.append(Way(f"`audio_stream`, {name}", accept, audio.T, frames, SAMPLES_A_FRAME))
    return ways


def compare(samples: np.ndarray, features: np.ndarray, rounds: int) -> None:
    import torch

    from kaldi_mf.torch import Reconstructor

    torch.set_num_threads(1)
    module, session = Reconstructor(), onnx_session(online=False)
    for_features = [
        ("`stream`", kaldi_mf.FrontEnd().stream().accept, CHUNK_FRAMES),
        ("`stream`", kaldi_mf.FrontEnd().stream().accept, 2),
        ("ONNX, online", onnx_stream(), CHUNK_FRAMES),
        ("`reconstruct`", kaldi_mf.FrontEnd().reconstruct, UTTERANCE_FRAMES),
        ("ONNX", lambda x: session.run(None, {"features": x[None]}), UTTERANCE_FRAMES),
        ("torch", lambda x: module(torch.from_numpy(x)[None]), UTTERANCE_FRAMES),
    ]
    ways = [Way(name, accept, features, frames) for name, accept, frames in for_features]
    ways += audio_ways(samples)
    for way in ways:
        call_seconds(way.accept, way.values[: len(way.values) // 6], way.size)  # loads and compiles

    head(
        "Way",
        "Frames a call",
        "µs a frame",
        "Times RNNoise's speed",
        "Range",
        "99th percentile, ms",
    )
    for way in ways:
        report(way, samples[:RNNOISE_SAMPLES], rounds)


def report(way: Way, samples: np.ndarray, rounds: int) -> None:
    """A shared machine's speed drifts, so RNNoise runs before each round, and the median counts."""
    calls, ratios = [], []
    for _ in range(rounds):
        rnnoise = baselines.rnnoise(samples)
        calls.append(call_seconds(way.accept, way.values, way.size))
        ratios.append(rnnoise * way.frames / calls[-1].mean())
    seconds = np.concatenate(calls)
    slowest = f"{1e3 * np.quantile(seconds, 0.99):.2f}" if len(seconds) >= 100 else ""
    cost = f"{1e6 * seconds.mean() / way.frames:.0f}"
    spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
    row(way.name, way.frames, cost, float(np.median(ratios)), spread, slowest)


def for_hours(features: np.ndarray, hours: int) -> None:
    stream = kaldi_mf.FrontEnd().stream()
    rounds = FRAMES_AN_HOUR // len(features)

    def an_hour() -> None:
        for _ in range(rounds):
            call_seconds(stream.accept, features, CHUNK_FRAMES)

    head("Hour", "µs a frame", "Peak memory, MB")
    for hour in range(1, hours + 1):
        seconds = cpu_seconds(an_hour)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        row(hour, 1e6 * seconds / (rounds * len(features)), megabytes)


def main() -> None:
    parser.add_argument("--hours", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=7)
    options = setting(__doc__, ("hours", "speed"))
    samples = noisy_minute()
    features = kaldi_mf.compute_fbank(samples)
    if "hours" in options.names:
        for_hours(features, options.hours)
    if "speed" in options.names:
        compare(samples, features, options.rounds)


if __name__ == "__main__":
    main()
