"""The live interface, and --online."""

import itertools
import pickle

import numpy as np
import pytest
from support import error, read, triple

import kaldi_mf
from kaldi_mf import FrontEnd, KaldiMfError

NOISY, CLEAN, _ = triple()
MFCC = kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0])
CASES = {
    "fbank": (NOISY, {}),
    "mfcc with pitch": (np.c_[MFCC, NOISY[:, :3]], {"mfcc_config": {}, "extra_columns": 3}),
    "80 bins, weak": (triple(num_mel_bins=80)[0], {"strength": 0.5}),
    "float64": (NOISY.astype(np.float64), {}),
}


def streamed(features, sizes, **options):
    stream = FrontEnd(**options).stream()
    parts, taken = [], 0
    for size in itertools.cycle(sizes):
        parts.append(stream.accept(features[taken : taken + size]))
        taken = min(taken + size, len(features))
        assert taken - sum(map(len, parts)) <= 9
        if taken == len(features):
            return np.vstack([*parts, stream.finish()])


@pytest.mark.parametrize("case", CASES)
def test_chunk_sizes_do_not_matter(case):
    features, options = CASES[case]
    whole = kaldi_mf.reconstruct(features, online=True, **options)
    assert whole.shape == features.shape and whole.dtype == features.dtype
    for sizes in ([1], [10], [7, 0, 2, 33], [1000]):
        np.testing.assert_array_equal(streamed(features, sizes, **options), whole)


@pytest.mark.parametrize("frames", [1, 2, 3, 8, 9, 10])
def test_short_recordings_come_out_whole(frames):
    assert streamed(NOISY[:frames], [1]).shape == (frames, 23)


def test_it_helps_and_keeps_the_invariants():
    result = kaldi_mf.reconstruct(NOISY, online=True)
    # The shipped online network leaves 0.208. Its last stages, on more AN4, gave up a little on
    # this synthetic voice for fewer word errors. `test_real_speech.py` holds it to real speech.
    assert error(result, CLEAN) < 0.215 * error(NOISY, CLEAN)
    assert (result <= NOISY).all()
    np.testing.assert_allclose(
        kaldi_mf.reconstruct(NOISY - 21, online=True) + 21, result, atol=1e-3
    )


def test_speech_in_the_first_frame_is_not_harmed():
    run = FrontEnd(online=True).reconstruct
    loudest_frames = np.argsort(-CLEAN[:-30].mean(axis=1))[:100:5]
    changes = []
    for start in loudest_frames:
        clean, noisy = CLEAN[start : start + 30], NOISY[start : start + 30]
        changes.append(error(run(clean), clean))
        assert error(run(noisy), clean) < error(noisy, clean)
    assert np.median(changes) < 0.1
    # A long vowel with nothing before it looks like a steady noise. That is a known weakness of
    # the shipped online network: 6 of these 20 starts lose over 0.1, and the worst 0.53.
    assert max(changes) < 0.6


def test_what_came_two_seconds_earlier_hardly_matters():
    alone = kaldi_mf.reconstruct(NOISY, online=True)
    after_loud = kaldi_mf.reconstruct(np.vstack([NOISY[:100, ::-1] + 8, NOISY]), online=True)[100:]
    assert np.abs(after_loud - alone)[:100].max() > 0.5
    np.testing.assert_allclose(after_loud[200:], alone[200:], atol=0.05)
    np.testing.assert_array_equal(after_loud[220:], alone[220:])


def test_digital_silence_passes_through():
    features = np.vstack([np.full((20, 23), -15.9, np.float32), NOISY])
    result = FrontEnd(online=True).run(features)
    np.testing.assert_array_equal(result.features[:20], features[:20])
    assert (result.mask[:20] == 1).all() and result.mask[20:].min() < 0.1


def test_the_state_does_not_grow():
    stream = FrontEnd().stream()
    sizes = []
    for _ in range(4):
        stream.accept(NOISY[:300])
        state = vars(stream._chain) | vars(stream._chain._state)
        sizes.append(len(pickle.dumps([x for x in state.values() if isinstance(x, np.ndarray)])))
    assert len(set(sizes[1:])) == 1


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (NOISY[:5, :20], "20 columns"),
        (np.full((5, 23), np.nan), "NaN"),
        (NOISY[0], "shape"),
        (np.exp(NOISY[:5]), "logarithms"),
    ],
)
def test_bad_frames_leave_the_stream_as_it_was(bad, message):
    stream = FrontEnd().stream()
    first = stream.accept(NOISY[:51])
    with pytest.raises(KaldiMfError, match=message):
        stream.accept(bad)
    result = np.vstack([first, stream.accept(NOISY[51:]), stream.finish()])
    np.testing.assert_array_equal(result, kaldi_mf.reconstruct(NOISY, online=True))
    with pytest.raises(KaldiMfError, match="finished"):
        stream.accept(NOISY[:5])


def test_mfcc_that_nothing_describes_are_noticed():
    with pytest.raises(KaldiMfError, match="MFCC"):
        streamed(MFCC, [10])


def test_the_command(mf, table):
    mf("reconstruct", "--online=true", "ark:in.ark", "ark:out.ark")
    for key, result in read("ark:out.ark").items():
        np.testing.assert_array_equal(result, streamed(table[key], [10]))
    kaldi_mf.write_table("ark:m.ark", {key: np.ones_like(table[key]) for key in table})
    for option in ("--method=hmm-tgi", "--mask=snr", "--subtract-noise", "--read-masks=ark:m.ark"):
        words = "reconstruct", "--online=true", option, "ark:in.ark", "ark:no.ark"
        assert "'neural'" in mf(*words, status=1).log
    with pytest.raises(KaldiMfError, match="whole utterance"):
        FrontEnd(method="tgi").stream()


def test_a_short_recording_is_checked_when_it_ends():
    stream = FrontEnd().stream()
    stream.accept(NOISY[:250] / np.log(10))
    with pytest.raises(KaldiMfError, match="log10"):
        stream.finish()


def test_a_stream_without_a_frame_still_has_a_width():
    assert kaldi_mf.FrontEnd(fbank_config={"num_mel_bins": 40}).stream().finish().shape == (0, 40)
    stream = kaldi_mf.FrontEnd().stream()
    assert np.vstack([stream.accept(np.zeros((0, 80))), stream.finish()]).shape == (0, 80)
