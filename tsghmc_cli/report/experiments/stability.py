"""Over step size and start: the share of chains that diverged, and the share that stayed finite but never came back."""

from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.report import joined, layout, style
from tsghmc_cli.report.experiments.lost_chains import FAR_OFF_MEANING, LostShares, lost_shares
from tsghmc_cli.report.heat_maps import ColourScale, HeatMap, colour_bar
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import STEP_SIZE_AXIS, algorithm_name, settings_label
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.settings import STEP_SIZE

_DIVERGED = "diverged"
_FAR_OFF = "never came back"


def present(members: list[Member], page: Page) -> None:
    """Add the losses of each group: an algorithm or a variant, at all its step sizes and starts."""
    groups = joined.grouped(joined.with_results(members), _label)
    finished = [member for group in groups for member in group]
    page.title = f"Stability on {members[0].problem}"
    page.files["stability"] = pd.DataFrame([_file_row(member) for member in finished])

    # The main finding goes straight after the count of jobs, which opens the page.
    page.findings[1:1] = _tamed_against_untamed(finished)
    for group in groups:
        _add_if_finite_but_useless(group, page)

    header = ["run", _DIVERGED, _FAR_OFF, "settings with no loss"]
    page.headlines.append(Grid(page.title, header, [_headline_row(group) for group in groups]))
    page.pictures.append(Picture("stability", FAR_OFF_MEANING, lambda: _figure(groups)))


def _label(member: Member) -> str:
    """The name of a job's group."""
    others = member.swept_without(STEP_SIZE, "init")
    return str(others.get("variant") or settings_label(others) or algorithm_name(member.algorithm))


def _mean_shares(members: list[Member]) -> LostShares:
    shares = [lost_shares(member) for member in members]
    return LostShares(
        diverged=float(np.mean([each.diverged for each in shares])),
        far_off=float(np.mean([each.far_off for each in shares])),
    )


def _file_row(member: Member) -> dict[str, Any]:
    shares = lost_shares(member)
    return {
        "job": member.number,
        "run": _label(member),
        "step_size": member.step_size,
        "init": member.setting("init"),
        "diverged": shares.diverged,
        "lost": shares.far_off,
    }


def _headline_row(group: list[Member]) -> list[str]:
    mean = _mean_shares(group)
    safe = [member for member in group if lost_shares(member).total == 0]
    return [_label(group[0]), f"{mean.diverged:.0%}", f"{mean.far_off:.0%}", f"{len(safe)} of {len(group)}"]


def _tamed_against_untamed(members: list[Member]) -> list[str]:
    """A sentence for each of the two sides that has any jobs."""
    sides = {
        "tamed": [member for member in members if member.setting("algorithm.taming") != "none"],
        "untamed": [member for member in members if member.setting("algorithm.taming") == "none"],
    }
    sentences = []
    for side, jobs in sides.items():
        if jobs:
            mean = _mean_shares(jobs)
            sentences.append(
                f"Of the {side} chains, {mean.diverged:.0%} diverged and "
                f"{mean.far_off:.0%} stayed finite but never came back."
            )
    return sentences


def _add_if_finite_but_useless(group: list[Member], page: Page) -> None:
    """Point out a group that would look stable to someone who counted only divergences."""
    shares = [lost_shares(member) for member in group]
    far_off = [each for each in shares if each.far_off > 0]
    ever_diverged = any(each.diverged > 0 for each in shares)
    if far_off and not ever_diverged:
        page.findings.append(
            f"{_label(group[0])} never diverged, yet left chains far off at {len(far_off)} of "
            f"{len(group)} settings: taming can keep a chain finite and useless."
        )


def _figure(groups: list[list[Member]]) -> Any:
    """Two heat maps for each group, one for each way to lose a chain."""
    groups_a_row = min(len(groups), 2)
    figure, panels = layout.wrapped_panels(2 * len(groups), columns=2 * groups_a_row, width=3.0, height=2.4)
    for left, right, group in zip(panels[::2], panels[1::2], groups, strict=False):
        shares = [lost_shares(member) for member in group]
        _draw_shares(left, group, [each.diverged for each in shares], _DIVERGED)
        image = _draw_shares(right, group, [each.far_off for each in shares], _FAR_OFF)
    colour_bar(figure, image, panels, "share of chains")
    return figure


def _draw_shares(axes: Any, group: list[Member], shares: list[float], subtitle: str) -> Any:
    """Draw a share of each job over step size and start. Returns the image, for the colour bar."""
    heat_map = HeatMap.of(group, shares, x_key=STEP_SIZE, y_key="init")
    image = heat_map.draw(axes, ColourScale(), text_of=_percentage_unless_zero)
    title = style.text(_label(group[0]), width=32)
    axes.set(title=f"{title}\n{subtitle}", xlabel=STEP_SIZE_AXIS, ylabel="start")
    return image


def _percentage_unless_zero(share: float) -> str:
    return f"{share:.0%}" if share else ""
