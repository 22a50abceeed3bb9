"""Each algorithm at its tuned settings, judged on seeds that played no part in choosing them."""

import dataclasses
import math
from typing import Any

import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import latex, plots, style
from tsghmc_cli.report.curves import COST_AXES
from tsghmc_cli.report.experiments.ranking import Ranking
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import with_interval
from tsghmc_cli.report.page import Page, Picture
from tsghmc_cli.report.plots import Curve, Facet

_COLUMNS = ["problem", "rank", "algorithm", "step_size", "measure", "error", "low", "high", "seconds", "mixed"]
_MOST_NAMES = 30  # in one sentence
_UNEQUAL = 1.25  # a ratio of costs
_LEADERS = 4  # whose curves are in colour, beside those of tSGHMC and of a user's own


def present(members: list[Member], page: Page) -> None:
    """Add a ranking for each problem."""
    page.title = "Leaderboard"
    rankings = Ranking.of_each_problem(members)
    for ranking in rankings:
        add_caveats(ranking, page)
        if ranking.trusted:
            _name_winner(ranking, page)
            _place_tsghmc(ranking, page)
        if ranking.entries:
            page.headlines.append(ranking.grid())
            page.pictures.append(picture(ranking, "leaderboard" + (ranking.file_suffix if len(rankings) > 1 else "")))
    add_files(rankings, members, page)


def add_files(rankings: list[Ranking], members: list[Member], page: Page) -> None:
    rows = [row for ranking in rankings for row in ranking.file_rows()]
    page.files["leaderboard"] = pd.DataFrame(rows, columns=None if rows else _COLUMNS, dtype=object)
    page.texts["leaderboard.tex"] = "\n".join(latex.table(ranking.grid()) for ranking in rankings if ranking.entries)
    if trials := members[0].study.trials:
        page.notes.append(
            f"Each algorithm got up to {trials} trials from the ranges in its file. After each round the better half "
            "went on, at twice the length. Any refinements then moved from the best. "
            "A variant, such as tsghmc_paper, has only its λ tuned."
        )
    else:
        page.notes.append("Only the swept keys are tuned. The others are each algorithm's presets for the problem.")
    if any(entry.is_reconstruction for ranking in rankings for entry in ranking.entries):
        page.notes.append("† marks a reconstruction from a description. It is shown, but no finding rests on it.")


def picture(ranking: Ranking, name: str) -> Picture:
    caption = (
        "Means over the fresh seeds, with 95% intervals; they are geometric where every error is positive. "
        f"The curves of the best {_LEADERS}, of tSGHMC and of your own are in colour. "
        "The seconds are for all chains, on this machine."
    )
    return Picture(name, caption, lambda: _figure(ranking))


def _name_winner(ranking: Ranking, page: Page) -> None:
    best, *others = ranking.trusted
    among = " of those that have mixed" * (not ranking.entries[-1].mixed)
    finding = f"On {ranking.problem}, {best.name} has the lowest {ranking.measure_name}{among}: "
    finding += f"{with_interval(best.error)}."
    if overlapping := [entry.name for entry in others if entry.error.low <= best.error.high]:
        finding += f" Its interval overlaps those of {listed(overlapping)}."
    if best.error.value < ranking.floor:
        finding += f" Errors under the floor of {number(ranking.floor, 2)} cannot be told apart, so they share a rank."
    page.findings.append(finding)


def _place_tsghmc(ranking: Ranking, page: Page) -> None:
    """Say where tSGHMC stands, if it is not the winner."""
    ranked = sum(entry.mixed for entry in ranking.entries)
    for entry in ranking.trusted:
        if entry.algorithm == "tsghmc" and entry.rank != ranking.trusted[0].rank:
            clearly_better = [other for other in ranking.trusted if other.error.high < entry.error.low]
            page.findings.append(
                f"{entry.name} ranks {entry.rank} of {ranked}, at {number(entry.error.value, 3)}, "
                f"and clearly loses to {len(clearly_better) or 'none'} of them."
            )


def add_caveats(ranking: Ranking, page: Page) -> None:
    def warn(complaint: str, names: list[str]) -> None:
        if names:
            page.warnings.append(f"On {ranking.problem}, {complaint}: {listed(names, _MOST_NAMES)}.")

    entries = ranking.entries
    if ranking.unranked:
        page.notes.append(
            f"Not ranked on {ranking.problem}, for want of a finite {ranking.measure_name}: "
            f"{listed(ranking.unranked, _MOST_NAMES)}."
        )
    warn("the best λ lies at the edge of those tried", [entry.name for entry in entries if entry.is_at_edge])
    warn(
        "the tuned settings diverged on a fresh seed",
        [entry.name for entry in entries if math.isinf(entry.error.value)],
    )
    warn("even the winner's draws are biased", [entry.name for entry in ranking.trusted[:1] if entry.biased])
    costs = [entry.gradient_rows for entry in entries]
    if costs and max(costs) > _UNEQUAL * min(costs):
        page.warnings.append(
            f"On {ranking.problem}, the costs are unequal: from {min(costs):,} to {max(costs):,} data-row gradients a "
            "chain. For a fair ranking, set a budget that pays for many steps, and no iterations or horizon."
        )
    unmixed = [entry.name for entry in entries if not entry.mixed]
    if unmixed and ranking.trusted:
        page.notes.append(f"Not ranked on {ranking.problem}, as they have not mixed: {listed(unmixed, _MOST_NAMES)}.")
    elif unmixed:
        page.warnings.append(
            f"On {ranking.problem} there is no winner, as the chains have not mixed. "
            "Raise budget, or for an ill-scaled distribution add precondition=dense."
        )


def _figure(ranking: Ranking) -> Any:
    """The final errors, and the errors on the way against two kinds of cost."""
    entries = ranking.entries
    looks = style.styles_of([entry.key for entry in entries])
    finals = [
        Curve.dot(entry.name + " (not mixed)" * (not entry.mixed), row, entry.error, look)
        for row, (entry, look) in enumerate(zip(entries, looks, strict=True))
    ]
    facets = [Facet(plots.dots, finals, ranking.measure_name, "", ranking.problem)]
    for x_label, cost in ((COST_AXES["gradients"], "gradient_rows"), (COST_AXES["seconds"], "seconds")):
        facet = Facet(plots.log_paths, [], x_label, ranking.measure_name.removeprefix("final "))
        for rank, (entry, look) in enumerate(zip(entries, looks, strict=True)):
            curve = entry.curve(getattr(entry, cost))
            if rank < _LEADERS or entry.algorithm == "tsghmc" or not style.is_built_in(entry.algorithm):
                facet.curves.append(dataclasses.replace(curve, look=look))
            else:
                facet.guides.append(dataclasses.replace(curve, label="", look=plots.BACKDROP))
        facets.append(facet)
    return plots.figure(facets, columns=3, height=max(3.6, 1.2 + 0.19 * len(entries)), shares_legend=True)
