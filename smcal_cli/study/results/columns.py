"""The columns of the CSV output. Programs rest on their order, so any others follow them."""

from smcal_cli.study.results.outline import Outline

_NAMES = ["study", "model", "n", "d", "method"]
_LEADING_METRICS = ["mse", "l2", "incorr0", "corr0", "pcd", "value", "regret", "rank_agreement"]

EXPORT_COLUMNS = [
    *_NAMES,
    "replicate",
    "status",
    "error",
    *_LEADING_METRICS,
    "seconds",
    "converged",
    "rho",
    "sd",
]
DETAIL_COLUMNS = ["selected", "threshold", "coefficients", "tuning", "traceback", "replay"]
TABLE_COLUMNS = [
    *(*_NAMES, "replicates", "failed"),
    *(column for metric in _LEADING_METRICS for column in (metric, f"{metric}_se")),
    *("seconds", "unconverged", "planned", "rho", "sd"),
]
PAIRED_COLUMNS = [
    *_NAMES,
    "against",
    "metric",
    "pairs",
    "diff",
    "diff_se",
    "diff_low",
    "diff_high",
    "rho",
    "sd",
]


def with_later(columns: list[str], outline: Outline, *, errors: bool = False) -> list[str]:
    """Append the study's other metrics, on request with their standard errors, and its parameters."""
    ends = ("", "_se") if errors else ("",)
    later = [f"{metric}{end}" for metric in outline.metrics if metric not in columns for end in ends]
    return [*columns, *later, *outline.parameters]
