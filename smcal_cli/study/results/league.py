"""Methods ranked over a study's settings by their mean relative regret."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from smcal_cli.study.results.loading import StudyResults

LEAGUE_COLUMNS = [
    *("study", "method", "settings", "relative_regret", "low", "high", "wins", "mean_rank", "seconds"),
    *("relative_regret_se", "where_fitted", "failed", "missing", "not_applicable", "given"),
]
_ROUND = ["setting", "replicate"]


def contest(results: StudyResults) -> pd.DataFrame:
    """A row for every method in every round, which is one replicate of one setting.

    `status` is ok, failed, missing or not_applicable. `relative_regret` is the fit's, and `counted` is that
    or, without one, the number of arms. No rule can do worse, since a lot picks the worst arm once in so
    many times. A round is left out if nothing in it is stored, or its successes have no relative regret.
    """
    fits = results.fits[[*_ROUND, "method", "status", "regret", "relative_regret", "seconds"]].copy()
    # A fit stored by an earlier release has only its regret. The lot's is the same for all in its round.
    rounds = [fits[name] for name in _ROUND]
    lot = (fits["regret"] / fits["relative_regret"]).groupby(rounds).transform("first")
    fits["relative_regret"] = fits["relative_regret"].fillna(fits["regret"] / lot)
    scored = fits["relative_regret"].notna().groupby(rounds).transform("any")
    all_failed = (fits["status"] == "failed").groupby(rounds).transform("all")
    labels = pd.DataFrame({"method": [method.label for method in results.methods]})
    table = fits.loc[scored | all_failed, _ROUND].drop_duplicates().merge(labels, how="cross")
    table = table.merge(fits.drop(columns="regret"), how="left", on=[*_ROUND, "method"])

    planned = {(at, method.label) for method in results.methods for at in method.uses}
    applies = [cell in planned for cell in zip(table["setting"], table["method"], strict=True)]
    table["status"] = np.select(
        [table["relative_regret"].notna(), table["status"] == "failed", np.array(applies, dtype=bool)],
        ["ok", "failed", "missing"],
        "not_applicable",
    )
    arms = np.array([setting.arms for setting in results.settings], dtype=float)
    table["counted"] = table["relative_regret"].where(table["status"] == "ok", arms[table["setting"]])
    return table


def families(results: StudyResults) -> dict[str, list[int]]:
    """The settings, by the number of arms and the kind of outcome."""
    found: dict[str, list[int]] = {}
    for at, setting in enumerate(results.settings):
        arms = "two arms" if setting.arms == 2 else "several arms"
        found.setdefault(f"{arms}, {setting.kind} outcome", []).append(at)
    return found


def league(results: StudyResults, settings: Collection[int] | None = None) -> pd.DataFrame:
    """LEAGUE_COLUMNS, best first, over these settings or all. Each setting has the same weight.

    `low` and `high` are the mean give or take the 95% margin of its paired difference from the leader, so
    they leave out the leader's mean just when the two differ beyond Monte Carlo error. The leader is paired
    with the second. The oracle is no one's leader, and takes no win or rank from the others.
    """
    table = contest(results)
    if settings is not None:
        table = table[table["setting"].isin(settings)]
    table = table[
        (table["status"] != "not_applicable").groupby(table["method"]).transform("any").astype(bool)
    ]
    if table.empty:
        return pd.DataFrame(columns=LEAGUE_COLUMNS)
    given = {
        method.label: sorted(
            {each for at in set(table["setting"]) & set(method.uses) for each in method.uses[at].given}
        )
        for method in results.methods
    }
    counted = table.pivot(index=_ROUND, columns="method", values="counted")[table["method"].unique()]
    means = counted.groupby("setting").mean().round(12)  # so that the order of a sum breaks no tie
    order = list(means.mean().sort_values(kind="stable").index)
    rivals = [label for label in order if "truth" not in given[label]]
    rows = []
    for label, own in table.groupby("method", sort=False):
        field = means[rivals if label in rivals else order]
        fitted = own[own["status"] == "ok"]
        is_best = means[label] == field.min(axis="columns")
        other = next((rival for rival in rivals if rival != label and label in rivals), None)
        margin = _margin(counted[label] - (counted[other] if other else 0))
        mean = counted[label].groupby("setting").mean().mean()
        rows.append(
            {
                "study": results.name,
                "method": label,
                "settings": fitted["setting"].nunique(),
                "relative_regret": mean,
                "low": float(np.maximum(mean - margin, 0)),
                "high": mean + margin,
                "wins": int(is_best[fitted["setting"].unique()].sum()),
                "mean_rank": field.rank(axis="columns")[label].mean(),
                "seconds": fitted["seconds"].median(),
                "relative_regret_se": math.sqrt(_variances(counted[label]).sum(skipna=False)),
                "where_fitted": fitted.groupby("setting")["relative_regret"].mean().mean(),
                "failed": int((own["status"] == "failed").sum()),
                "missing": int((own["status"] == "missing").sum()),
                "not_applicable": own.loc[own["status"] == "not_applicable", "setting"].nunique(),
                "given": " ".join(given[label]),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: order.index(row["method"])), columns=LEAGUE_COLUMNS)


def by_setting(results: StudyResults) -> pd.DataFrame:
    """What the league averages, by setting and method, with counts of its rounds without a score."""
    table = contest(results)
    flags = {name: table["status"] == name for name in ("failed", "missing", "not_applicable")}
    groups = table.assign(**flags).groupby(["setting", "method"], sort=False)
    return groups.agg(
        replicates=("counted", "size"),
        relative_regret=("counted", "mean"),
        relative_regret_se=("counted", "sem"),
        **{name: (name, "sum") for name in flags},
    ).reset_index()


def _variances(values: pd.Series) -> pd.Series:
    """Each setting's part in the variance of a mean over settings, whose replicates are independent."""
    groups = values.groupby("setting")
    return (groups.sem() / groups.ngroups) ** 2


def _margin(differences: pd.Series) -> float:
    """Half the width of a 95% t interval, with Satterthwaite's degrees of freedom."""
    from scipy.special import stdtrit

    parts = _variances(differences)
    if not (variance := parts.sum(skipna=False)) > 0:
        return float(variance)
    freedom = 1 / ((parts / variance) ** 2 / (differences.groupby("setting").size() - 1)).sum()
    return float(stdtrit(freedom, 0.975) * math.sqrt(variance))
