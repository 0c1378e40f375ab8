"""González et al. (2013), tables I and III: the methods from 20 to -5 dB, and through a channel."""

from experiments.bench import Bench, TestSet
from experiments.report import Report
from scipy.signal import butter, sosfilt

from kaldi_mf.corpus.corruption import Parts

METHODS = ("cbr-clipped", "bcm", "tgi", "tf-mfr", "patch-tgi", "hmm-cbr", "hmm-tgi")
CHANNEL = butter(1, (300, 3400), "bandpass", fs=16000, output="sos")


def through_channel(parts: Parts) -> Parts:
    speech = sosfilt(CHANNEL, parts.clean)
    return Parts(speech, speech, sosfilt(CHANNEL, parts.noise))


def run(bench: Bench) -> Report:
    report = Report(bench.scoring)
    conditions = {f"{snr} dB": bench.in_all_noises(snr) for snr in (20, 15, 10, 5, 0, -5)}
    conditions["channel, 5 dB"] = {k: through_channel(p) for k, p in conditions["5 dB"].items()}
    for name, parts in conditions.items():
        test = TestSet(parts)
        report.add("none", name, bench.errors_on_cepstra(test.noisy))
        for kind, masks in (("oracle", test.oracle()), ("estimated", bench.masks(test, "snr"))):
            for method in METHODS:
                reconstructed = bench.reconstructed(test, masks, method=method)
                report.add(f"{kind} {method}", name, bench.errors_on_cepstra(reconstructed))
        report.add("sro", name, bench.errors_on_cepstra(bench.reconstructed(test, method="sro")))
    for kind in ("oracle", "estimated"):
        report.claim("Truncation beats clipping", f"{kind} tgi", f"{kind} cbr-clipped")
        report.claim("Patches beat single frames", f"{kind} patch-tgi", f"{kind} tgi")
        report.claim("An HMM beats single frames", f"{kind} hmm-tgi", f"{kind} tgi")
        report.claim("The HMM is the best use of time", f"{kind} hmm-tgi", f"{kind} tf-mfr")
    report.claim("Keeping the bounds in place beats moving them", "oracle tgi", "oracle bcm")
    report.claim("Oracle masks beat estimated ones", "oracle hmm-tgi", "estimated hmm-tgi")
    report.claim("It helps through a channel too", "estimated hmm-tgi", "none", only="channel")
    return report
