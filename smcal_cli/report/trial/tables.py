"""A fitted rule, and the values of regimes, as tables in the user's own words."""

import math

import numpy as np

from smcal_cli.files.wording import count
from smcal_cli.report.layout import Row, Table
from smcal_cli.trial.data import Trial
from smcal_cli.trial.evaluation import CONSTANT_REGIMES, DRAW_SIZE, DRAWS, Estimate, Evaluation
from smcal_cli.trial.fitting import RESAMPLE_SHARE, Fit

_MOST_LISTED = 30


def rule_table(fit: Fit) -> Table | str:
    """The rule as a points table, with the weightiest covariates first, or as a sentence if it has none."""
    trial, rule = fit.trial, fit.rule()
    opening = f"The {fit.learner.method} rule for {_aim(trial)}, from {count(len(trial), 'row')}:"
    if not rule.terms:
        return f"{opening} recommend {_arm(trial, rule.cutoff < 0)} for everyone."
    rows: list[Row] = []
    for k, per_sd in weights(fit).items():
        feature = fit.features[k]
        levels = trial.covariates[feature.source].levels
        fill = levels[int(feature.fill)] if levels else f"{feature.fill:.6g}"
        points = f"{fit.coef[k]:+.5g} {'if so' if levels else 'per unit'}"
        rows.append([feature.name, points, f"{per_sd:+.3g}", fill])
    notes = ["Per SD is the points for one standard deviation, by which covariates can be compared."]
    if len(rule.terms) == len(rule.numbers) == 1:
        (term,) = rule.numbers
        side, cut = "above" if term.coefficient > 0 else "below", rule.cutoff / term.coefficient
        notes.insert(0, f"That is: {_arm(trial, True)} when {term.column} is {side} {cut + 0.0:.6g}.")
    title = (
        f"{opening} recommend {_arm(trial, True)} when the points add up to more than {rule.cutoff:.5g}, "
        f"and otherwise {_arm(trial, False)}."
    )
    return Table(["Covariate", "Points", "Per SD", "If missing"], rows, title, notes)


def weights(fit: Fit) -> dict[int, float]:
    """Points per standard deviation, largest first, by the position of each feature that the rule uses."""
    per_sd = fit.coef * fit.trial.X.std(axis=0, ddof=1)
    return {int(k): float(per_sd[k]) for k in np.argsort(-np.abs(per_sd), kind="stable") if per_sd[k]}


def agreement_table(fit: Fit) -> Table:
    """Received against recommended treatment, as in the paper's Table 5."""
    trial, arms = fit.trial, (False, True)
    treats = fit.treats(trial)
    rows: list[Row] = [
        [
            f"Received {_arm(trial, got)}",
            *(int((treats[trial.treatment == got] == arm).sum()) for arm in arms),
        ]
        for got in arms
    ]
    rows.append(["Share of all rows", *(f"{(treats == arm).mean():.1%}" for arm in arms)])
    return Table(["", *(f"Recommended {_arm(trial, arm)}" for arm in arms)], rows)


def selection_table(shares: dict[str, float], fit: Fit, resamples: int) -> Table:
    used = {term.column for term in fit.rule().terms}
    ranked = sorted(shares, key=lambda name: -shares[name])
    shown = [name for at, name in enumerate(ranked) if name in used or (shares[name] and at < _MOST_LISTED)]
    rest = [shares[name] for name in set(ranked) - set(shown)]
    often = f"chosen in at most {max(rest):.0%}" if any(rest) else "never chosen"
    return Table(
        ["Covariate", "Chosen", "In the rule"],
        [[name, f"{shares[name]:.0%}", "yes" if name in used else "no"] for name in shown],
        f"How often each covariate is chosen, in {count(resamples, 'refit')} to a random "
        f"{RESAMPLE_SHARE:.0%} of each arm",
        [f"Not listed: {count(len(rest), 'covariate')}, {often}."] if rest else [],
    )


def value_records(evaluation: Evaluation, reference: str) -> Table:
    """The values at full precision, for CSV."""
    return Table(
        ["regime", "value", "low", "high", "diff", "diff_low", "diff_high"],
        [
            [name, *evaluation.value(name), *evaluation.difference(name, reference)]
            for name in evaluation.regimes
        ],
    )


def value_table(evaluation: Evaluation, reference: str) -> Table:
    """Each regime's value and its difference from the reference, as in the paper's Table 4."""
    trial = evaluation.trial
    values = {name: evaluation.value(name) for name in evaluation.regimes}
    narrowest = min(high - low for _, low, high in values.values()) or 1
    decimals = max(0, 2 - math.floor(math.log10(narrowest)))

    def cells(estimate: Estimate) -> list[str]:
        value, low, high = (f"{number:z.{decimals}f}" for number in estimate)
        return [value, f"({low}, {high})"]

    rows: list[Row] = [
        [
            name,
            f"{evaluation.treats(name).mean():.0%}",
            *cells(value),
            *(["", ""] if name == reference else cells(evaluation.difference(name, reference))),
        ]
        for name, value in values.items()
    ]
    header = ["Regime", "Treats", "Value", "95% interval", f"Minus {reference}", "95% interval"]
    title = f"Mean {_aim(trial)} under each regime, from {count(len(trial), 'row')}"
    arms = (
        f"treat_all gives everyone {_arm(trial, True)}, and treat_none gives everyone {_arm(trial, False)}."
    )
    return Table(header, rows, title, [arms, *_reading(evaluation)])


def _reading(evaluation: Evaluation) -> list[str]:
    if not evaluation.is_honest:
        return [
            f"In-sample IPW values, with intervals from {DRAWS:,} bootstrap draws of {DRAW_SIZE:,} rows.",
            "They are no guide to how a rule will do on new subjects.",
        ]
    notes = [f"Doubly robust values, cross-fitted in {len(evaluation.parts)} folds."]
    winners = [name for name in evaluation.fits if all(evaluation.beats(name, c) for c in CONSTANT_REGIMES)]
    if winners:
        notes.append(
            f"Evidence that tailoring helps: both treat_all and treat_none lose to {', '.join(winners)}."
        )
    elif evaluation.fits:
        notes.append("No evidence that tailoring helps: no rule clearly beats both treat_all and treat_none.")
    if len(evaluation.fits) > 1:
        notes.append("The intervals are not adjusted for trying several methods.")
    return notes


def _aim(trial: Trial) -> str:
    return f"{trial.labels.outcome} ({'lower' if trial.minimize else 'higher'} is better)"


def _arm(trial: Trial, treated: bool) -> str:
    return f"{trial.labels.treatment} = {trial.labels.treated if treated else trial.labels.control}"
