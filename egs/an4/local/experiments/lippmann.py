"""Lippmann and Carlson (1997): filters, a tone and interruptions, here on the waveform."""

from experiments.bench import Bench, TestSet
from experiments.report import Report

CONDITIONS = {
    "high-pass 1 kHz": {"high_pass": 1000},
    "low-pass 3 kHz": {"low_pass": 3000},
    "multiband": {"multiband": "500,1500,2500"},
    "swept notch": {"swept_notch": 5},
    "tone": {"tone_hz": 1000, "snr_db": 10},
    "interrupted": {"interrupt_ms": 50},  # their 20 ms would leave no 25 ms frame whole
}


def run(bench: Bench) -> Report:
    report = Report(bench.scoring)
    for name, options in CONDITIONS.items():
        test = TestSet(bench.corrupted(**options))
        noisy = test.noisy
        known = test.a_priori(3)
        results = {
            "log-Mel none": bench.errors_on_spectra(noisy),
            "marginal, a-priori": bench.errors_on_spectra(noisy, known, "marginal"),
            "marginal, floor": bench.errors_on_spectra(
                noisy, bench.masks(test, "floor"), "marginal"
            ),
            "cepstra none": bench.errors_on_cepstra(noisy),
            "hmm-tgi, a-priori": bench.errors_on_cepstra(
                bench.reconstructed(test, known, bounded=False)
            ),
            "hmm-tgi, floor": bench.errors_on_cepstra(
                bench.reconstructed(test, mask="floor", bounded=False)
            ),
        }
        for system, errors in results.items():
            report.add(system, name, errors)
    for name in CONDITIONS:
        report.claim(f"Marginalisation helps: {name}", "marginal, a-priori", "log-Mel none", name)
    report.claim("It beats cepstra with means removed", "marginal, a-priori", "cepstra none")
    report.claim("A floor finds the missing cells", "marginal, floor", "log-Mel none")
    return report
