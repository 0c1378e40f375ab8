"""Cooke et al. (2001) and Vizinho et al. (1999): bounds, criteria, noise estimators, rate maps."""

from experiments.bench import RATE_MAP, Bench, TestSet
from experiments.report import Report

BOUNDED = "bounded-marginal"
NOISE_TRACKERS = ("weighted-average", "second-order", "histogram")


def run(bench: Bench) -> Report:
    report = Report(bench.scoring)
    for snr in (20, 10, 0):
        parts = bench.in_all_noises(snr)
        test = TestSet(parts)
        auditory = TestSet(parts, RATE_MAP)
        noisy = test.noisy
        subtracted = bench.reconstructed(test, method="spectral-subtraction", noise="first-frames")
        results = {
            "none": bench.errors_on_spectra(noisy),
            "subtraction": bench.errors_on_spectra(subtracted),
        }
        estimated = bench.masks(test, "snr", noise="first-frames")
        for missing in ("marginal", BOUNDED, "impute", "bounded-impute"):
            results[f"snr, {missing}"] = bench.errors_on_spectra(noisy, estimated, missing)
        masks = {f"a-priori {db} dB": test.a_priori(db) for db in (3, 1)}
        masks["negative-energy"] = bench.masks(test, "negative-energy", noise="first-frames")
        for noise in ("first-frames", *NOISE_TRACKERS):
            masks[f"joint, {noise}"] = bench.masks(test, "joint", noise=noise)
        results |= {
            label: bench.errors_on_spectra(noisy, mask, BOUNDED) for label, mask in masks.items()
        }
        results["rate map, none"] = bench.errors_on_spectra(auditory.noisy, fbank=RATE_MAP)
        for label, mask in (
            ("snr", bench.masks(auditory, "snr", noise="first-frames")),
            ("a-priori 3 dB", auditory.a_priori(3)),
        ):
            results[f"rate map, {label}"] = bench.errors_on_spectra(
                auditory.noisy, mask, BOUNDED, RATE_MAP
            )
        for system, errors in results.items():
            report.add(system, f"{snr} dB", errors)
    report.claim("Bounds help marginalisation", f"snr, {BOUNDED}", "snr, marginal")
    report.claim("Bounds help imputation", "snr, bounded-impute", "snr, impute")
    report.claim("Marginalisation beats imputation", f"snr, {BOUNDED}", "snr, bounded-impute")
    report.claim("The SNR criterion beats negative energy", f"snr, {BOUNDED}", "negative-energy")
    report.claim("So does the joint one", "joint, first-frames", "negative-energy")
    report.claim("Marginalisation beats subtraction", "joint, first-frames", "subtraction")
    report.claim("Imputation beats subtraction", "snr, bounded-impute", "subtraction")
    for noise in NOISE_TRACKERS:
        report.claim("Tracking the noise helps", f"joint, {noise}", "joint, first-frames")
    report.claim("A-priori masks are far better", "a-priori 3 dB", f"snr, {BOUNDED}")
    report.claim("It works on rate maps", "rate map, snr", "rate map, none")
    return report
