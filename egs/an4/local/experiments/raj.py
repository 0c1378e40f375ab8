"""Raj et al. (2004): changing the recogniser on log-Mel, against reconstruction with cepstra."""

from experiments.bench import Bench, TestSet
from experiments.report import Report

THRESHOLD_DB = -5  # their best for reconstruction; for marginalisation it is 0


def run(bench: Bench) -> Report:
    report = Report(bench.scoring)
    # They test in white noise and in music. Without music, another noise stands in for it.
    other = "music"
    if other not in bench.noises:
        other = min(set(bench.noises) - {"white"}, default="white")
    for noise, source in {"white": "white", other: bench.noises[other]}.items():
        for snr in (15, 5):
            name = f"{noise}, {snr} dB"
            test = TestSet(bench.corrupted([source], snr_db=snr))
            noisy = test.noisy
            oracle = test.oracle(THRESHOLD_DB)
            bayes = bench.masks(test, "bayes")
            cbr = bench.reconstructed(test, oracle, method="cbr")
            results = {
                "log-Mel none": bench.errors_on_spectra(noisy),
                "log-Mel marginal": bench.errors_on_spectra(
                    noisy, test.oracle(), "bounded-marginal"
                ),
                "log-Mel impute": bench.errors_on_spectra(noisy, oracle, "bounded-impute"),
                "log-Mel cbr": bench.errors_on_spectra(cbr),
                "log-Mel marginal, bayes": bench.errors_on_spectra(
                    noisy, bayes, "bounded-marginal"
                ),
                "cepstra none": bench.errors_on_cepstra(noisy),
                "cepstra cbr": bench.errors_on_cepstra(cbr),
            }
            for label, masks, options in (
                ("cbr, subtracted", oracle, {"method": "cbr", "subtract_noise": True}),
                ("correlation", oracle, {"method": "correlation"}),
                ("state-sequence", oracle, {"method": "state-sequence"}),
                ("cbr, bayes", bayes, {"method": "cbr"}),
            ):
                results[f"cepstra {label}"] = bench.errors_on_cepstra(
                    bench.reconstructed(test, masks, **options)
                )
            for system, errors in results.items():
                report.add(system, name, errors)
    report.claim(
        "On log-Mel, marginalisation beats imputation", "log-Mel marginal", "log-Mel impute"
    )
    report.claim("On log-Mel, it beats reconstruction", "log-Mel marginal", "log-Mel cbr")
    report.claim("Reconstruction with cepstra beats both", "cepstra cbr", "log-Mel marginal")
    report.claim("So it does with estimated masks", "cepstra cbr, bayes", "log-Mel marginal, bayes")
    report.claim("Clusters beat correlations", "cepstra cbr", "cepstra correlation")
    report.claim("Clusters beat the state sequence", "cepstra cbr", "cepstra state-sequence")
    report.claim("Subtraction in reliable cells helps", "cepstra cbr, subtracted", "cepstra cbr")
    for noise in dict.fromkeys(("white", other)):
        report.claim(
            f"The classifier helps in {noise} noise", "cepstra cbr, bayes", "cepstra none", noise
        )
    return report
