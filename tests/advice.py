"""Finds options in messages that the reader could not use."""

import re

from kaldi_mf.cli import usage
from kaldi_mf.cli.main import COMMANDS

FLAG = re.compile(r"(?<![\w'/-])--[a-z][a-z0-9-]*[a-z0-9]")
NAMED_COMMAND = re.compile(r"kaldi-mf ([a-z-]+)")
ECHOES_THE_USER = re.compile(r"Unknown option|expected --name=value")


def flags_of(name):
    return usage.flags(COMMANDS.module(name))


def unusable_options(message, taken):
    """The options in a message that are not in `taken`, nor those of a command that it names."""
    for name in NAMED_COMMAND.findall(message):
        if name in COMMANDS:
            taken = taken | flags_of(name)
    return set() if ECHOES_THE_USER.search(message) else set(FLAG.findall(message)) - taken


def check_log(name, log):
    """Every warning and error of a command recommends only options that it takes."""
    for message in re.findall(r"^(?:WARNING|ERROR) \(kaldi-mf [a-z-]+\) (.*)", log, re.M):
        assert not unusable_options(message, flags_of(name)), message
