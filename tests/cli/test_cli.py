"""The commands, and every row of bad input for each command that it applies to."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import (
    PROGRAM,
    assert_same,
    audio_dir,
    error,
    noise,
    read,
    shell,
    speech,
    triple,
    utterances,
    wait_for,
)

import kaldi_mf
from kaldi_mf.cli.main import COMMANDS

MODEL_TEXT = """<TransitionModel> </TransitionModel> <DIMENSION> 23 <NUMPDFS> 1 <DiagGMM>
<WEIGHTS> [ 1 ]\n<MEANS_INVVARS> [ {0} ]\n<INV_VARS> [ {0} ]\n</DiagGMM>""".format("1 " * 23)
ON_LOG_MEL = {
    "reconstruct": "reconstruct {input} ark:{output}",
    "compute-mask": "compute-mask {input} ark:{output}",
    "compute-oracle-mask": "compute-oracle-mask {input} {input} ark:{output}",
    "estimate-noise": "estimate-noise {input} ark:{output}",
    "compute-likes": "compute-likes final.mdl {input} ark:{output}",
    "fbank-to-mfcc": "fbank-to-mfcc --use-energy=false {input} ark:{output}",
    "train": "train --num-gauss=2 --parts=prior {input} {output}",
    "train-mask": "train-mask --num-steps=1 --from-scratch --width=4 "
    "{input} ark:in.ark 16k-23 {output}",
}
ON_TABLES = ON_LOG_MEL | {"copy-feats": "copy-feats {input} ark:{output}"}
ON_AUDIO = ["compute-fbank", "compute-mfcc", "enhance-wav", "corrupt --add-noise=white"]


@pytest.fixture
def command(request, mf, table):
    Path("final.mdl").write_text(MODEL_TEXT)
    Path("out").write_text("earlier")

    def call(input="ark:bad.ark", output="out", *more, status=0):
        words = (w.format(input=input, output=output) for w in ON_TABLES[request.param].split())
        log = mf(*words, *more, status=status).log
        assert not list(Path().glob(".*.partial"))
        assert (Path("out").read_bytes() == b"earlier") == (status != 0)
        return log

    return call


on_tables = pytest.mark.parametrize("command", ON_TABLES, indirect=True)
on_log_mel = pytest.mark.parametrize("command", ON_LOG_MEL, indirect=True)


@on_tables
def test_a_bad_utterance_is_skipped_and_odd_ones_are_not(command, table):
    good = table["utt00"]
    odd = {"empty": good[:0], "one": good[:1], "silent": np.full((9, 23), -15.942)}
    kaldi_mf.write_table("ark:bad.ark", {"nan": good * np.nan, "inf": good * np.inf} | odd | table)
    log = command()
    assert "Skipping nan: NaN or infinity" in log and "Done 7 utterances, 2 failed" in log
    Path("out").write_text("earlier")
    kaldi_mf.write_table("ark:bad.ark", {"nan": good * np.nan})
    assert "Done 0 utterances, 1 failed" in command(status=1)


@on_tables
def test_broken_input_and_output(command):
    Path("bad.ark").write_bytes(Path("in.ark").read_bytes()[:-9])
    assert "'bad.ark'" in command(status=255)
    assert "status 1" in command("ark:cat in.ark; false |", status=255)
    assert "No such file" in command("scp:gone.scp", status=255)
    assert "No space left" in command("ark:in.ark", "/dev/full", status=255)
    assert "no/out" in command("ark:in.ark", "no/out", status=255)
    Path("bad.ark").write_bytes(b"a PKL\x80\x04.")
    assert "never loaded" in command(status=255)


@on_tables
def test_the_input_is_never_overwritten(command, table):
    for rspecifier in ("ark:in.ark", "scp:in.scp", "scp,p:in.scp"):
        assert "would be overwritten" in command(rspecifier, "./in.ark", status=255)
    assert_same(read("scp:in.scp"), table)


@on_log_mel
def test_features_of_another_kind(command, table):
    mean = np.concatenate(list(table.values())).mean(axis=0)
    for change, name in (
        (np.exp, "linear"),
        (lambda x: kaldi_mf.fbank_to_mfcc(x, use_energy=False), "MFCC"),
        (lambda x: x - mean, "mean-normalised"),
    ):
        kaldi_mf.write_table("ark:bad.ark", {key: change(x) for key, x in table.items()})
        assert name in command(status=255)
    command("ark:bad.ark", "out", "--check-features=false")


@pytest.mark.parametrize("bins", [15, 24, 30, 69])
def test_any_number_of_bins_needs_no_option(mf, bins):
    noisy, clean, _ = triple(num_mel_bins=bins)
    kaldi_mf.write_table("ark:in.ark", {"a": noisy})
    assert "WARNING" not in mf("reconstruct", "ark:in.ark", "ark:out").log
    assert error(read("ark:out")["a"], clean) < 0.86 * error(noisy, clean)
    mf("reconstruct", "--trained-on=clean", "ark:in.ark", "ark:out")
    assert error(read("ark:out")["a"], clean) < 0.2 * error(noisy, clean)


@pytest.mark.parametrize("words", ON_AUDIO)
def test_unreadable_audio_is_skipped(mf, words):
    audio_dir(Path("d"), 2)
    with open("d/wav.scp", "a") as file:
        file.write("x gone.wav\ny d/text\nz false |\n")
    log = mf(*words.split(), "scp:d/wav.scp", "ark:out").log
    assert "Done 2 utterances, 3 failed" in log and "Skipping x: no audio from 'gone.wav'" in log
    assert (
        "forbids"
        in mf(*words.split(), "--allow-pipes=false", "scp:d/wav.scp", "ark:out", status=255).log
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_usage(mf, name):
    assert f"Usage: kaldi-mf {name}" in mf(name, "--help").out
    assert "Did you mean '--verbose'" in mf(name, "--verbos=1", status=1).log
    wrong_number = "a" if name == "compare-wer" else "abcde"
    assert "Usage" in mf(name, *wrong_number, status=1).log


def test_mistyped_values(mf):
    assert "Did you mean 'reconstruct'" in mf("reconstrct", status=1).log
    assert (
        "'hmm-tgi'? Choices: neural" in mf("reconstruct", "--method=hmmtgi", "a", "b", status=1).log
    )
    assert "--beam=VALUE" in mf("reconstruct", "--beam", "3", "a", "b", status=1).log
    assert "ark:feats.ark" in mf("reconstruct", "in.ark", "out.ark", status=1).log
    words = "reconstruct", "--method=cbr", "--write-variances=ark:v", "ark:a", "ark:b"
    assert "gives no variances" in mf(*words, status=1).log


def test_the_command_line_overrides_the_config(mf, table):
    Path("conf").write_text("--method=tgi\n--mask=snr\n")
    mf("reconstruct", "--method=cbr-clipped", "--config=conf", "ark:in.ark", "ark:out")
    assert_same(
        read("ark:out"),
        {k: kaldi_mf.reconstruct(x, "snr", "cbr-clipped") for k, x in table.items()},
    )


@pytest.mark.parametrize("method", ["neural", "hmm-tgi"])
def test_threads_change_nothing(mf, table, method):
    outputs = "--write-masks=ark:m", "--write-variances=ark:v", "scp:in.scp", "ark:f"
    log = mf("reconstruct", f"--method={method}", "--num-threads=3", *outputs).log
    assert "shipped model for 23 Mel bins" in log and log.endswith("Done 4 utterances, 0 failed\n")
    results = {key: kaldi_mf.FrontEnd(method=method).run(x) for key, x in table.items()}
    for i, name in enumerate("fmv"):
        assert_same(read(f"ark:{name}"), {key: result[i] for key, result in results.items()})


def test_masks_that_are_absent_or_misshapen(mf, table):
    masks = {"utt03": np.ones((2, 23)), "utt00": np.ones_like(table["utt00"])}
    kaldi_mf.write_table("ark:m", masks, compress=True)
    log = mf("reconstruct", "--read-masks=ark:m", "ark:in.ark", "ark:out").log
    assert "utt01: 'm' has no entry" in log and "utt03: the mask has shape" in log
    assert_same(read("ark:out"), {"utt00": table["utt00"]})


def test_duplicate_keys_are_named(mf, table):
    assert "Duplicate key 'utt00'" in mf("copy-feats", "ark:cat in.ark in.ark |", "ark:out").log


def test_the_main_job_is_compute_mfcc(mf):
    audio_dir(Path("d"), 2)
    Path("conf").write_text("--use-energy=true\n")
    shell(
        "kaldi-mf compute-fbank --config=conf scp:d/wav.scp ark:- |"
        "kaldi-mf reconstruct --fbank-config=conf --read-audio=scp:d/wav.scp ark:- ark:- |"
        "kaldi-mf fbank-to-mfcc ark:- ark:piped"
    )
    mf("compute-mfcc", "scp:d/wav.scp", "ark:direct")
    assert_same(read("ark:direct"), read("ark:piped"))


SIGNAL_IN_A_CALLBACK = """
import ctypes, signal, time
from kaldi_mf.cli import main

def command(*_):
    try:
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
        time.sleep(20)
    finally:
        print("cleaned up", flush=True)

main._dispatch = command
main.main()
"""


def test_a_signal_inside_a_callback_is_not_lost():
    done = subprocess.run([PROGRAM[0], "-c", SIGNAL_IN_A_CALLBACK], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (128 + signal.SIGTERM, "cleaned up\n")
    assert done.stderr.endswith("Stopped by SIGTERM\n") and "Traceback" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_signal_leaves_nothing_behind(table, number, threads):
    source = "ark:cat in.ark; echo $$ > pid.tmp; mv pid.tmp pid; exec sleep 600 |"
    words = [*PROGRAM, "reconstruct", f"--num-threads={threads}", source, "ark,scp:out,out.scp"]
    default = lambda: signal.signal(number, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=default) as process:
        wait_for(Path("pid").exists)
        process.send_signal(number)
        log = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number and "Traceback" not in log
    assert sorted(os.listdir()) == ["in.ark", "in.scp", "pid"]
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


def test_a_closed_pipe_and_a_file_size_limit():
    kaldi_mf.write_table("ark:in.ark", utterances(30))
    done = shell("set -o pipefail; kaldi-mf copy-feats ark:in.ark ark,t:- | head -1", check=False)
    assert done.returncode == 255 and "Broken pipe" in done.stderr
    done = shell("ulimit -f 50; kaldi-mf copy-feats ark:in.ark ark:out", check=False)
    assert done.returncode == 255 and "'out'" in done.stderr and os.listdir() == ["in.ark"]


def test_a_cached_default_kernel_loads_without_the_compiler(table):
    code = """if True:
        import sys
        from kaldi_mf.cli.main import run
        assert not run(["reconstruct", "ark:in.ark", "ark:out"])
        print("numba.np.arrayobj" in sys.modules)
    """
    runs = [subprocess.check_output([sys.executable, "-c", code], text=True) for _ in range(2)]
    assert runs[1] == "False\n"


def test_heavy_imports_wait_until_they_are_needed(table):
    code = """if True:
        import sys
        from kaldi_mf.cli.main import COMMANDS, run
        assert not any(run([name, "--help"]) for name in COMMANDS)
        for name in ("copy-feats", "estimate-noise"):
            assert not run([name, "ark:in.ark", "ark:out"])
        assert not {"numba", "torch", "lhotse", "matplotlib", "scipy"} & set(sys.modules)
        sys.modules.update(torch=None, lhotse=None, matplotlib=None, distributed=None)
        for method in ("neural", "tgi"):
            assert not run(["reconstruct", f"--method={method}", "ark:in.ark", "ark:out"])
        open("cuts.jsonl", "w").close()
        for words in ("train-mask a b c d", "plot ark:in.ark a.png", "convert cuts.jsonl x"):
            assert run(words.split()) == 255
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"pip install '.[{extra}]'" in done.stderr for extra in ("train", "plot", "lhotse"))


def test_the_first_run_says_that_it_compiles(table):
    command = (
        "NUMBA_CACHE_DIR=cache kaldi-mf estimate-noise --noise=second-order ark:in.ark ark:out"
    )
    assert ["Compiling" in shell(command).stderr for _ in range(2)] == [True, False]


def test_demo_plot_and_info(mf):
    out, log = mf("demo")
    assert log.count("Using the shipped model") == 1
    before, after = (float(line.split(":")[1].split()[0]) for line in out.splitlines()[1:3])
    assert after < 0.2 * before and "synthetic" in out
    tables = "--clean=ark:kaldi-mf-demo/clean.ark", "ark:kaldi-mf-demo/noisy.ark"
    mf("plot", "--methods=neural,tgi", *tables, "a.png")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "no utterance x" in mf("plot", "--key=x", *tables, "a.png", status=255).log
    assert "part network" in mf("info", "8k-23").out and "16k-80" in mf("info").out
    assert Path(mf("info", "--steps").out.strip(), "make_mfcc_mf.sh").exists()


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_enhance_wav(mf, rate):
    from kaldi_mf.audio.resampling import resample

    noisy, clean = (resample(x, 16000, rate) for x in (speech() + noise(), speech()))
    soundfile.write("in.flac", noisy / 32768, rate)
    mf("enhance-wav", "in.flac", "out.wav")
    enhanced, got_rate = soundfile.read("out.wav", dtype="int16")
    assert got_rate == rate and error(enhanced, clean) < 0.5 * error(noisy, clean)


def test_enhance_wav_writes_the_format_that_the_name_says(mf):
    soundfile.write("in.wav", (speech() + noise()) / 32768, 16000)
    for name in ("out.wav", "out.FLAC"):
        mf("enhance-wav", "in.wav", name)
    assert soundfile.info("out.FLAC").format == "FLAC"
    np.testing.assert_array_equal(soundfile.read("out.FLAC")[0], soundfile.read("out.wav")[0])
    assert "will hold WAV" in mf("enhance-wav", "in.wav", "out.mp3").log


def test_a_config_of_features_is_not_the_commands_own(mf, table):
    Path("mfcc.conf").write_text("--use-energy=false\n")
    log = mf("reconstruct", "--config=mfcc.conf", "ark:in.ark", "ark:out.ark", status=1).log
    assert "--mfcc-config=mfcc.conf" in log


def test_enhance_wav_says_which_recogniser_it_assumes(mf):
    soundfile.write("in.wav", speech()[:8000] / 32768, 16000)
    assert mf("enhance-wav", "in.wav", "out.wav").log.count("say --trained-on=noise") == 1
    assert "Assuming" not in mf("enhance-wav", "--trained-on=clean", "in.wav", "out.wav").log


@pytest.mark.parametrize("method", ["neural", "hmm-tgi"])
def test_masks_and_variances_go_with_the_features_of_a_segment(mf, method):
    soundfile.write("in.wav", (speech() + noise())[:24000] / 32768, 16000)
    Path("wav.scp").write_text("r in.wav\n")
    Path("segments").write_text("a r 0.5 1\n")
    words = "compute-fbank", "--segments=segments", "scp:wav.scp"
    mf(*words, "ark:noisy")
    noisy = read("ark:noisy")["a"]
    mask = noisy > np.median(noisy)
    kaldi_mf.write_table("ark:masks", {"a": mask})
    tables = "--read-masks=ark:masks", "--write-variances=ark:variances"
    assert "Add --reconstruct" in mf(*words, *tables, "ark:out", status=1).log
    mf(*words, *tables, "--reconstruct", "--dereverberate=false", f"--method={method}", "ark:out")
    clean, variances = read("ark:out")["a"], read("ark:variances")["a"]
    np.testing.assert_array_equal(clean[mask], noisy[mask])
    assert (clean < noisy)[~mask].mean() > 0.9 and (variances[~mask] > 0).all()


def test_help_for_a_reader_that_has_left():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*PROGRAM, "convert", "--help"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
