"""Vocal tract length normalisation."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, audio_dir, needs_kaldi, read, shell, speech

import kaldi_mf
from kaldi_mf.features.layout import Layout


@pytest.mark.parametrize("options", [{}, {"snip_edges": False, "use_energy": True}], ids=str)
def test_a_tiny_warp_gives_the_native_features(options):
    plain, warped = (
        kaldi_mf.compute_fbank(speech(), vtln_warp=w, **options) for w in (1, 1.000001)
    )
    np.testing.assert_allclose(warped, plain, atol=0.01)


@pytest.mark.parametrize("warp", [0.85, 1.15])
def test_a_bin_moves_to_its_frequency_over_the_warp(warp):
    hertz = Layout(bins=40).centres()[25] / warp
    tone = 1000 * np.sin(2 * np.pi * hertz / 16000 * np.arange(400))
    assert kaldi_mf.compute_fbank(tone, num_mel_bins=40, vtln_warp=warp)[0].argmax() == 25


@pytest.mark.parametrize("command", ["compute-fbank", "compute-mfcc"])
def test_warps_by_speaker(mf, command):
    keys = audio_dir(Path("d"))
    Path("spk2warp").write_text("s0 0.9\n")
    words = "--vtln-map=ark:spk2warp", "--utt2spk=ark:d/utt2spk", "scp:d/wav.scp", "ark:mapped"
    assert "no warp factor for 's1'" in mf(command, *words).log
    mf(command, "--vtln-warp=0.9", "scp:d/wav.scp", "ark:all")
    assert_same(read("ark:mapped"), {key: read("ark:all")[key] for key in keys[:2]})


@needs_kaldi
def test_warped_features_are_kaldis(mf):
    audio_dir(Path("d"), 2)
    words = "--dither=0 --vtln-warp=0.88 scp:d/wav.scp"
    shell(
        f'"$ROOT"/src/featbin/compute-fbank-feats {words} ark:kaldi', ROOT=os.environ["KALDI_ROOT"]
    )
    mf("compute-fbank", *words.split(), "ark:ours")
    assert_same(read("ark:ours"), read("ark:kaldi"), atol=2e-3)
