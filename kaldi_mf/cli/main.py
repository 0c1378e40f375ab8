"""Finds the command, reads its options, and turns every ending into a message and a status.

A command's module has a docstring for its usage, `ARGUMENTS`, `OPTIONS` and `run(job, *arguments)`.
"""

import contextlib
import gc
import logging
import os
import re
import shlex
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from kaldi_mf import __version__
from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.base.registry import Registry

logger = logging.getLogger("kaldi_mf")

COMMANDS = Registry(
    "command",
    "kaldi_mf.cli",
    {
        "reconstruct": "Rebuild the cells of log-Mel or MFCC features that noise has drowned",
        "compute-mask": "Estimate which cells are reliable",
        "compute-oracle-mask": "Make true masks from the speech and the noise",
        "estimate-noise": "Estimate the noise's log-Mel features",
        "compute-likes": "Compute missing-data likelihoods for latgen-faster-mapped",
        "survey": "Measure a corpus's noise, echo and clipping, and show what we would do to it",
        "choose": "Decode your speech at several settings, and write the one to use",
        "compare-wer": "Word error rates and their changes, with paired intervals",
        "adapt": "Fit the shipped model to your speech, your rooms and your recogniser",
        "export-onnx": "Write the front end as one ONNX file",
        "train": "Train the speech priors",
        "train-mask": "Train the mask network",
        "compute-fbank": "Audio to log-Mel features",
        "compute-mfcc": "Audio to reconstructed MFCC, in place of compute-mfcc-feats",
        "fbank-to-mfcc": "Log-Mel features to MFCC",
        "copy-feats": "Copy a table, changing its format",
        "convert": "Reconstruct a whole corpus, in parallel and resumably",
        "corrupt": "Add noise to audio, filter it or interrupt it",
        "enhance-wav": "Apply the reconstruction's gains to audio",
        "plot": "Draw an utterance with its mask and reconstruction",
        "info": "Describe a model",
        "demo": "Try it on a short sample",
        "data-dir": "(for the recipe steps alone; it may change)",
    },
)
CONFIG_SETTING = re.compile(r"(?<!\S)([a-z]+(?:-[a-z]+)+)=")
BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
SIGNAL_AGAIN_SECONDS = 0.05


class Stopped(BaseException):
    """A signal asked the program to end."""


class _Format(logging.Formatter):
    """Kaldi's log lines.

    Messages name a line of a feature config as `name=value`. Where the command takes that as an
    option too, it is shown as one.
    """

    def __init__(self, program: str) -> None:
        super().__init__()
        self.program = program
        self.flags: set[str] = set()

    def _as_option(self, setting: re.Match[str]) -> str:
        return f"--{setting[0]}" if f"--{setting[1]}" in self.flags else setting[0]

    def format(self, record: logging.LogRecord) -> str:
        word = {"INFO": "LOG", "DEBUG": "VLOG[1]"}.get(record.levelname, record.levelname)
        text = CONFIG_SETTING.sub(self._as_option, super().format(record))
        return f"{word} ({self.program}) {text}"


def overview() -> str:
    """The list of commands."""
    lines = [f"  {name:21}{summary}" for name, summary in COMMANDS.items()]
    head = "Missing-feature reconstruction for Kaldi and lhotse.\n"
    usage = "Usage: kaldi-mf <command> [--option=value ...] <arguments>\n"
    return "\n".join([head, usage, *lines, "\nkaldi-mf <command> --help tells more."])


def _show(text: str) -> None:
    """Print help. A reader such as `head` may leave early, and that is no error."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # Python flushes once more at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(words: Sequence[str], log_format: _Format) -> int:
    if not words:
        print(overview(), file=sys.stderr)
        return 1
    if words[0] in ("--help", "-h", "help", "--version"):
        _show(f"kaldi-mf {__version__}" if words[0] == "--version" else overview())
        return 0
    from kaldi_mf.cli import usage
    from kaldi_mf.cli.job import Job

    name = words[0]
    command = COMMANDS.module(name)
    log_format.flags = usage.flags(command)
    if {"--help", "-h", "--help=true"} & set(words):
        _show(usage.help_text(name, command))
        return 0
    values, arguments = usage.read_words(words[1:], command)
    if not usage.takes(command, len(arguments)):
        print(usage.help_text(name, command, brief=bool(arguments)), file=sys.stderr)
        raise UsageError(f"Expected {command.ARGUMENTS}, but got {len(arguments)} argument(s)")
    with Job(values) as job:
        if job.options.print_args:
            print(shlex.join(["kaldi-mf", *words]), file=sys.stderr)
        logger.setLevel(logging.DEBUG if job.options.verbose > 0 else logging.INFO)
        command.run(job, *arguments)
    if job.summary:
        logger.info("%s", job.summary)
    return 0


def run(words: Sequence[str]) -> int:
    """Run one command line, and give its exit status."""
    handler = logging.StreamHandler(sys.stderr)
    is_command = bool(words) and words[0] in COMMANDS
    log_format = _Format(f"kaldi-mf {words[0]}" if is_command else "kaldi-mf")
    handler.setFormatter(log_format)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        return _dispatch(words, log_format)
    except Stopped as stop:
        logger.error("Stopped by %s", signal.Signals(stop.args[0]).name)
        return 128 + int(stop.args[0])
    except (KaldiMfError, OSError) as error:
        logger.error("%s", error, exc_info=logger.isEnabledFor(logging.DEBUG))
        return 1 if isinstance(error, UsageError) else 255
    except MemoryError:
        logger.error("Out of memory. Cut long recordings into segments, or use fewer threads")
        return 255
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
        logger.setLevel(logging.NOTSET)


def _stop(number: int, frame: object) -> None:
    for later in ENDING_SIGNALS:
        signal.signal(later, signal.SIG_IGN)  # let the cleaning up finish
    raise Stopped(number)


def _stop_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """No exception gets out of a callback, and Numba loads its kernels through several."""
    if not isinstance(unraisable.exc_value, Stopped):
        sys.__unraisablehook__(unraisable)
        return
    number = unraisable.exc_value.args[0]
    signal.signal(number, _stop)
    timer = threading.Timer(SIGNAL_AGAIN_SECONDS, os.kill, (os.getpid(), number))
    timer.daemon = True
    timer.start()


def _end_on_signals() -> None:
    sys.unraisablehook = _stop_again
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)


def main() -> NoReturn:
    """The program: `run`, with the process set up for it."""
    for variable in BLAS_VARIABLES:
        os.environ[variable] = "1"
    _end_on_signals()
    gc.set_threshold(100_000)  # importing Numba makes many objects and no garbage
    status = run(sys.argv[1:])
    if status:
        # Threads may still be at work on utterances that nobody wants.
        with contextlib.suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # spares the search for garbage at exit
    sys.exit(0)
