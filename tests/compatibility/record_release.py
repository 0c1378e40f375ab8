"""Records what a release offers, for `test_first_release.py`.

Run it with that release's Python, from outside this checkout:
    python record_release.py <the release's checkout> <folder for the record>
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import kaldi_mf
import kaldi_mf.lhotse

OPTION = re.compile(r"(--[a-z0-9-]+) *: (.*?) \((bool|int|float|string)(?:, default = (\S*))?\)")


def command_surface(text):
    """The arguments and options in a command's help."""
    options = {}
    for flag, words, kind, default in OPTION.findall(
        " ".join(text.split("ptions:\n", 1)[1].split())
    ):
        choices = re.search(r": ([a-z0-9-]+(?:, [a-z0-9-]+)+)$", words)
        options[flag] = [kind, default, *(choices[1].split(", ") if choices else [])]
    return {"arguments": text.splitlines()[0].partition("[options]")[2].split(), "options": options}


def help_of(*words):
    command = [sys.executable, "-m", "kaldi_mf", *words, "--help"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def step_options(path):
    """A step's options are the variables that are set before it parses them."""
    shared = (path.parent / "mf_common.sh").read_text().partition("die()")[0]
    own = path.read_text().partition("\nparse_options")[0]
    return dict(re.findall(r"^([a-z][a-z0-9_]*)=(\S*)", shared + own, re.M))


def parameters(function):
    """Each named parameter, as `name`, `name=default` or `*name=default` if it is a keyword."""
    listed = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind != parameter.VAR_KEYWORD:
            star = "*" if parameter.kind == parameter.KEYWORD_ONLY else ""
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            listed.append(f"{star}{parameter.name}{default}")
    return listed


def signatures(module):
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found[name] = [] if name == "KaldiMfError" else parameters(thing)
        for method, function in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(function) and (method[0] != "_" or method == "__call__"):
                found[f"{name}.{method}"] = parameters(function)
    return found


def keywords():
    """What the release's `**options` took, with the defaults."""
    from kaldi_mf.features.fbank import FbankOptions
    from kaldi_mf.features.mfcc import MfccOptions
    from kaldi_mf.front_end_options import FrontEndOptions
    from kaldi_mf.masks.oracle import OracleOptions
    from kaldi_mf.tables.writer import CompressionOptions

    return {
        "FrontEnd": vars(FrontEndOptions()),
        "compute_oracle_mask": vars(OracleOptions()) | {"fbank_config": None},
        "compute_fbank": vars(FbankOptions()),
        "fbank_to_mfcc": vars(MfccOptions()),
        "write_table": vars(CompressionOptions()),
        "MissingFeatureFbankConfig": dataclasses.asdict(
            kaldi_mf.lhotse.MissingFeatureFbankConfig()
        ),
    }


def main(checkout, folder):
    names = set(re.findall(r"^  ([a-z-]+)  ", help_of(), re.M)) - {"data-dir"}  # never promised
    steps = [path for path in sorted(checkout.glob("local/*.sh")) if path.name != "mf_common.sh"]
    record = {
        "commands": {name: command_surface(help_of(name)) for name in sorted(names)},
        "steps": {path.name: step_options(path) for path in steps},
        "kaldi_mf": signatures(kaldi_mf),
        "kaldi_mf.lhotse": signatures(kaldi_mf.lhotse),
        "keywords": keywords(),
    }
    text = re.sub(r"\[[^][{}]*\]", lambda x: " ".join(x[0].split()), json.dumps(record, indent=1))
    (folder / "surface.json").write_text(text + "\n")
    config = kaldi_mf.lhotse.MissingFeatureFbankConfig(num_filters=40, method="tgi", mask="snr")
    kaldi_mf.lhotse.MissingFeatureFbank(config).to_yaml(folder / "extractor.yml")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
