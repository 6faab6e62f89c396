"""The page for a real trial: the regimes' values, gain curves and the rules."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from smcal_cli.methods.registry import METHODS
from smcal_cli.report.figures import GREY, colours, label, new_axes, style
from smcal_cli.report.page import Block, Chart, Section, render_page
from smcal_cli.report.trial.tables import agreement_table, rule_table, value_table, weights
from smcal_cli.trial.evaluation import CONSTANT_REGIMES, Estimate, Evaluation
from smcal_cli.trial.fitting import Fit
from smcal_cli.trial.gain import gain_curve

_COLOURS = colours(METHODS) | dict.fromkeys(CONSTANT_REGIMES, GREY)
_MOST_BARS = 20


def trial_page(
    name: str, evaluation: Evaluation, reference: str, fits: Sequence[Fit], notes: Sequence[str], seed: int
) -> str:
    """`fits` are the methods' rules on all rows, and `notes` what was said in reading and evaluating."""
    with style():
        sections = [Section("Values", _values(evaluation, reference))]
        if fits:
            sections.append(Section("Gain against the share treated", _gains(evaluation)))
        sections += [Section(f"The {fit.learner.method} rule", _rule(fit)) for fit in fits]
        sections.append(Section("The data", [*notes, f"Seed {seed}; smcal {version('smcal')}."]))
        warnings = [note for note in notes if note.startswith("Warning")]
        return render_page(f"Treatment rules for {name}", [*warnings, *sections])


def _values(evaluation: Evaluation, reference: str) -> list[Block]:
    outcome = label(evaluation.trial.labels.outcome, 24)
    values = {name: evaluation.value(name) for name in evaluation.regimes}
    differences = {name: evaluation.difference(name, reference) for name in values if name != reference}
    paired = _intervals(differences, f"Difference from {reference}")
    paired.axes[0].axvline(0, color=GREY, linewidth=0.8)
    better = "Left" if evaluation.trial.minimize else "Right"
    return [
        value_table(evaluation, reference),
        Chart(_intervals(values, f"Mean {outcome}"), f"Values with 95% intervals. {better} is better."),
        Chart(paired, "Differences are paired, so judge them here and not by whether the values overlap."),
    ]


def _intervals(estimates: dict[str, Estimate], axis: str) -> Figure:
    figure, axes = new_axes(0.8 + 0.28 * len(estimates))
    for position, (name, (value, low, high)) in enumerate(estimates.items()):
        axes.plot([low, high], [position] * 2, color=_COLOURS[name])
        axes.plot(value, position, "o", color=_COLOURS[name])
    axes.set_yticks(range(len(estimates)), list(estimates))
    axes.set(xlabel=axis, ylim=(len(estimates) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.grid(axis="x")
    return figure


def _gains(evaluation: Evaluation) -> list[Block]:
    shares = np.linspace(0, 1, 41)
    scored = "that the rule was not fitted to" if evaluation.is_honest else "that the rule was fitted to"
    blocks: list[Block] = [
        f"Each curve is the improvement in mean {evaluation.trial.labels.outcome} over treating no one, when "
        f"those with the most points are treated first, among rows {scored}. The band is an approximate "
        "pointwise 95% interval. The dashed line treats at random, and the dot is the rule's own cut."
    ]
    for method in evaluation.fits:
        gain, low, high = np.transpose(gain_curve(evaluation, method, shares))
        own = evaluation.trial.direction * evaluation.difference(method, "treat_none").value
        figure, axes = new_axes()
        axes.fill_between(shares, low, high, color=_COLOURS[method], alpha=0.18, linewidth=0)
        axes.plot(shares, gain, color=_COLOURS[method])
        axes.plot([0, 1], [0, gain[-1]], "--", color=GREY)
        axes.plot(evaluation.treats(method).mean(), own, "o", color=_COLOURS[method], clip_on=False)
        axes.set(title=method, xlabel="Share treated", ylabel="Gain over treating no one", xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid()
        blocks.append(Chart(figure))
    charts = [block.figure.axes[0] for block in blocks if isinstance(block, Chart)]
    limits = [limit for axes in charts for limit in axes.get_ylim()]
    for axes in charts:
        axes.set_ylim(min(limits), max(limits))
    return blocks


def _rule(fit: Fit) -> list[Block]:
    per_sd = weights(fit)
    blocks: list[Block] = [rule_table(fit)]
    if shown := list(per_sd)[:_MOST_BARS]:
        figure, axes = new_axes(0.8 + 0.22 * len(shown))
        axes.barh(range(len(shown)), [per_sd[k] for k in shown], 0.6, color=_COLOURS[fit.learner.method])
        axes.set_yticks(range(len(shown)), [label(fit.features[k].name) for k in shown])
        axes.set(xlabel="Points per SD", ylim=(len(shown) - 0.5, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.axvline(0, color=GREY, linewidth=0.8)
        which = "Coefficients" if len(shown) == len(per_sd) else f"The {len(shown)} largest coefficients"
        favoured = f"{fit.trial.labels.treatment} = {fit.trial.labels.treated}"
        blocks.append(Chart(figure, f"{which}, fitted to all rows. Bars to the right favour {favoured}."))
    return [*blocks, agreement_table(fit)]
