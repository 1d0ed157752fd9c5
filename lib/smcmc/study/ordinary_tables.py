"""The tables of the textbook suite and of the chaotic benchmarks."""

import pandas as pd

from smcmc.study.chaos import BENCHMARKS
from smcmc.study.style import LABELS

TEXTBOOK_NOTES = (
    "Each cell is the mean squared distance of the method's mean from the exact filter's, in "
    "posterior variances, and in brackets its variance over the exact one; both average over time "
    "and trials. A dash means that the method refuses the model, and ! that it warned or broke "
    "down in at least one trial."
)
CHAOS_NOTES = (
    "RMSE is averaged over time after the spin-up, as DAPPER does, with its standard error over "
    "trials. Listed is the least that DAPPER lists for an ensemble Kalman method, on its own data."
)


def _grouped(rows: pd.DataFrame, *keys: str, **columns: tuple[str, str]) -> pd.DataFrame:
    counts = {
        "trials": ("trial", "size"),
        "failed": ("failure", "count"),
        "warned": ("warned", "sum"),
    }
    seconds = {"seconds_per_step": ("seconds_per_step", "mean")}
    return rows.groupby(list(keys), sort=False).agg(**counts, **columns, **seconds).reset_index()


def _cell(row: pd.Series) -> str:
    if row.refused:
        return "–"
    if pd.isna(row.distance):
        return "all failed"
    digits = ".3f" if row.distance < 1 else ".1f"
    distance = "over 1000" if row.distance > 1000 else format(row.distance, digits)
    return f"{distance} ({row.variance_ratio:.2f})" + ("!" if row.warned + row.failed else "")


def textbook_table(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The suite as numbers, and as text with a row for each method."""
    means = {name: (name, "mean") for name in ("distance", "first_distance", "variance_ratio")}
    table = _grouped(rows, "example", "method", "variant", refused=("refusal", "count"), **means)
    cells = [_cell(row) for _, row in table.iterrows()]
    labels = (table.method.map(LABELS) + ", " + table.variant).str.removesuffix(", ")
    text = table.assign(cell=cells, method=labels)
    text = text.pivot(index="method", columns="example", values="cell")
    text = text.loc[labels.unique(), table.example.unique()]
    return table, text.rename_axis(columns=None).reset_index()


def chaos_table(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    errors = {"rmse": ("rmse", "mean"), "rmse_se": ("rmse", "sem"), "rmse_worst": ("rmse", "max")}
    table = _grouped(rows, "example", "method", "variant", coverage=("coverage", "mean"), **errors)
    text = {
        "benchmark": table.example,
        "listed": [f"{BENCHMARKS[name].listed_rmse:g}" for name in table.example],
        "method": table.method.map(LABELS),
        "options": table.variant.replace("", "defaults"),
        "RMSE": [
            f"{r.rmse:.3f}" + f" ± {r.rmse_se:.3f}" * (r.trials > 1) for r in table.itertuples()
        ],
        "worst trial": table.rmse_worst.map("{:.3f}".format),
        "coverage": table.coverage.map("{:.0%}".format),
        "warned": [f"{r.warned + r.failed:.0f} of {r.trials}" for r in table.itertuples()],
        "seconds": table.seconds_per_step.map("{:.2g}".format),
    }
    return table, pd.DataFrame(text)
