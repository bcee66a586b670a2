"""What the HTML report says about its figures, and about its error rate."""

from typing import Any

_WIDTHS = "Red is a positive partial correlation and blue a negative one, and width is its size."
CAPTIONS = {
    "graph": "Two nodes are joined if they are still correlated when the others are held fixed. "
    f"{_WIDTHS} An edge does not show cause.",
    "lagged_graph": "An arrow says that one node predicts another at a later occasion, with the "
    f"rest of the past held fixed. {_WIDTHS} An arrow does not show cause.",
    "comparison": "Each set's own graph, and then the pairs that differ. Only that last panel is "
    "evidence of a difference: an edge may be drawn in one set and not in another by chance. If no "
    f"pair differs, it shows the largest estimates with their intervals. {_WIDTHS}",
    "intervals": "Estimates with their 95% intervals. The intervals make no allowance for picking "
    "out the largest estimates, which are therefore somewhat too large.",
    "influence": "Each node's expected influence is the sum of its partial correlations with all "
    "the others, whether they are edges or not.",
    "bridge_influence": "The sum of each node's partial correlations with the nodes of other "
    "communities, whether they are edges or not.",
    "heatmap": "Every edge, coloured by its partial correlation. A white pair is not an edge.",
    "calibration": "All the pairs' statistics. In a sparse graph, most should follow the curve.",
    "tuning": "The penalty was chosen to make the bulk of the statistics look normal.",
    "check": "How often pairs that were made unlinked were rejected, as a multiple of the level, "
    "with 95% intervals. A fit whose points lie well above 1 overstates its evidence.",
}


def error_rate(results: Any, noun: str) -> str:
    """Say what the level promises of the edges, or whatever else the `noun` calls them."""
    alpha, correction = results.alpha, results.correction
    if correction == "none":
        return f"Each pair was tested at the level {alpha:.3g}, with no allowance for their number."
    if correction == "lfdr":
        return f"The {noun} are the pairs whose local false discovery rate is at most {alpha:.3g}."
    if not correction.startswith("fdr"):
        return (
            f"The correction ({correction}) keeps the chance of any false one among a graph's "
            f"{noun} to at most {100 * alpha:.3g}%."
        )
    return (
        f"The false discovery rate was set to {100 * alpha:.3g}%. That means that, on average over "
        f"repeated studies, at most this share of each graph's {noun} are expected to be false. It "
        "does not say which they are, and one study can have more. A pair that is not listed may "
        "have been missed for lack of data."
    )
