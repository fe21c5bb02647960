"""A comparison of estimators in words and a table, for the terminal and a notebook."""

from closedloop.analysis.documents.comparison import ComparisonDocument
from closedloop.report.overview import Overview, Table

# A terminal breaks each heading where it is broken here.
_COLUMNS = {
    "error_deg": ("Error,\nstrong\nhalf (°)", ".1f"),
    "noise_error_deg": ("Chance\nlevel", ".0f"),
    "error_all_deg": ("Error,\nall (°)", ".1f"),
    "noise_error_all_deg": ("Chance\nlevel", ".0f"),
    "bias_deg": ("Bias\n(°)", "+.1f"),
    "amplitude_correlation": ("Ampl.\nr", ".2f"),
    "onset_delay_ms": ("Burst\nonset\n(ms)", "+.0f"),
    "coverage_percent": ("90%\ncovers\n(%)", ".0f"),
    "cost_ns": ("Cost\n(ns)", ",.0f"),
}


def overview(document: ComparisonDocument) -> Overview:
    (low, high), best = document["band_hz"], document["estimators"][0]
    found = " (found in the baseline)" if document["band_is_found"] else ""
    rows = [
        [
            row["kind"],
            *(
                "-" if (value := row.get(key)) is None else format(value, form)
                for key, (_, form) in _COLUMNS.items()
            ),
        ]
        for row in document["estimators"]
    ]
    interval = (
        "The best estimator's error has a 95% CI, within this signal, of {error_low_deg:.1f}° to "
        "{error_high_deg:.1f}°."
    )
    winners = ", ".join(dict.fromkeys(each["best"] for each in document["references"]))
    return Overview(
        f"Estimators on {document['name']}",
        lead=[
            f"{low:g} to {high:g} Hz{found}, at {document['latency_ms']:g} ms of latency, "
            f"scored on {document['scored_s']:.4g} s"
        ],
        tables=[Table(["Estimator", *(heading for heading, _ in _COLUMNS.values())], rows)],
        notes=[
            *([] if best.get("error_high_deg") is None else [interval.format(**best)]),
            "The strong half is the time above the median amplitude. A chance level is the error on "
            "surrogate noise, which has this signal's background and no oscillation. Ampl. r is the "
            "correlation with the true amplitude. 90% covers is how often the true phase is within the "
            "estimator's own 90% interval.",
            f"Other ways to compute the true phase differ from it by {document['resolution_deg']:.1f}°, so "
            f"a smaller difference between estimators means little. Best under them: {winners}.",
            *document["notes"],
        ],
        warnings=document["warnings"],
    )
