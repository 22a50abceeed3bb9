"""Tunes each algorithm in stages. Each stage's jobs follow from the results before it.

In the rounds of successive halving, the better half of the trials go on, at twice the length. Refinements then move
from the best trial, at full length. The best of all runs again on seeds that played no part in choosing it.
"""

import contextlib
import copy
import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.experiments import trials
from tsghmc_cli.experiments.preparing import prepare
from tsghmc_cli.experiments.trials import Ranges, Trial
from tsghmc_cli.messages import BadInput
from tsghmc_cli.results.plan import ESTIMATOR, RETEST, Plan, PlannedJob, contender_of
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.settings import Study, assign

_LEAST_STEPS = 32
_TRIAL_RECORDS = 200
_LENGTH_KEYS = ("iterations", "horizon", "budget", "records", "measures")
_MOVES_A_ROUND = 8  # roughly
_MOST_WIDENINGS = 4  # rounds after the last refinement
_SHRINKING = 0.7  # of the moves, from one refinement to the next
_R_HAT_EXCESS = 0.007  # less than the 0.01 of `mixed`, so that the winner mixes on fresh seeds too


def rounds_for(trials: int) -> int:
    """The last has two trials, at full length."""
    return max(1, math.ceil(math.log2(trials)))


def share_of_a_trial(study: Study) -> float:
    """What a search costs for each of its first trials, in runs of full length."""
    return 2 * rounds_for(study.trials) / study.trials + _later_jobs(study)


def jobs_of_a_trial(study: Study) -> float:
    return 2 + _later_jobs(study)


def _later_jobs(study: Study) -> float:
    return (_MOVES_A_ROUND * study.refinements + study.retest_seeds) / study.trials


def first_trial(planned: PlannedJob, resolved: dict[str, Any], study: Study) -> PlannedJob:
    """`records` stays as it was asked for, since another estimator gives another number of steps."""
    whole = {key: resolved[key] for key in _LENGTH_KEYS} | {"records": planned.settings["records"]}
    return _in_round(dataclasses.replace(planned, settings=resolved, whole=whole), 1, rounds_for(study.trials))


def next_jobs(folder: Path, plan: Plan) -> list[PlannedJob]:
    """Those that follow from the plan's results so far. There are none once the retests are in it."""
    stage = plan.jobs[-1].swept.get("stage")
    study = plan.study_of(plan.jobs[-1])
    if stage == RETEST:
        return []
    number = int(stage.split()[-1]) if stage else 0
    rounds = rounds_for(study.trials) if study.trials else 0
    contenders = _contenders(folder, plan, first_round=min(number, rounds), must_mix=0 < rounds <= number)
    if number < rounds:
        kept = math.ceil(study.trials / 2**number)
        return [_in_round(job, number + 1, rounds) for each in contenders for job in each.ranked[:kept]]
    if study.trials and study.refinements and number < rounds + study.refinements + _MOST_WIDENINGS:
        further = [job for each in contenders for job in _refinements(each, contenders, number + 1, rounds, study)]
        if further:
            return further
    first_seed = 1 + max(job.settings["seed"] for job in plan.jobs)
    return [
        PlannedJob(best.swept | {"stage": RETEST, "seed": seed}, _at_full_length(best, {"seed": seed}), best.experiment)
        for best in (each.chosen for each in contenders)
        for seed in range(first_seed, first_seed + plan.study_of(best).retest_seeds)
    ]


@dataclass
class _Contender:
    ranges: Ranges
    jobs: list[PlannedJob]  # of every stage
    ranked: list[PlannedJob]  # of the stages that count, with a finite error, the best first
    chosen: PlannedJob  # the best of those that have mixed, if any has

    def values_of(self, job: PlannedJob) -> Trial:
        """Those that this contender tunes."""
        return {key: job.swept.get(key) for key in self.ranges}

    def is_tamed_form_of(self, other: "_Contender") -> bool:
        own, theirs = self.chosen, other.chosen
        labels = [contender_of(job.swept) | {"algorithm": None} for job in (own, theirs)]
        untamed = [theirs.settings["algorithm"][key] for key in ("integrator", "taming")]
        return labels[0] == labels[1] and untamed == [own.settings["algorithm"]["integrator"], "none"]


def _round_of(job: PlannedJob) -> int:
    return int(job.swept.get("stage", "round 0").split()[-1])


def _in_round(job: PlannedJob, number: int, rounds: int) -> PlannedJob:
    settings: dict[str, Any] = _at_full_length(job, {}) | {"measures": "error"}
    if number < rounds:
        steps = max(min(settings["iterations"], _LEAST_STEPS), settings["iterations"] >> (rounds - number))
        settings |= {"iterations": steps, "horizon": None, "budget": None, "records": min(steps, _TRIAL_RECORDS)}
    return dataclasses.replace(job, swept=job.swept | {"stage": f"round {number}"}, settings=settings)


def _at_full_length(job: PlannedJob, changes: Trial) -> dict[str, Any]:
    settings = copy.deepcopy(job.settings | job.whole)
    for key, value in (changes | ({"gradient": changes[ESTIMATOR]} if ESTIMATOR in changes else {})).items():
        assign(settings, key, value)
    prepared = prepare(settings)
    resolved = prepared.settings.plain()
    if ESTIMATOR in changes:  # the constants of the last one would be refused as unread
        params = resolved["algorithm"]["params"]
        resolved["algorithm"]["params"] = {
            name: params[name] for name in params if name in prepared.sampler.params_read
        }
    return resolved


def _refinements(
    own: _Contender, everyone: list[_Contender], number: int, rounds: int, study: Study
) -> list[PlannedJob]:
    leader = own.ranked[0]
    best = own.values_of(leader)
    untamed = [own.values_of(other.chosen) for other in everyone if own.is_tamed_form_of(other)]
    starts = [best, *(best | {key: value for key, value in each.items() if value is not None} for each in untamed)]
    wanted = trials.limits(starts, own.ranges) + trials.widenings(best, own.ranges, list(map(own.values_of, own.jobs)))
    if number <= rounds + study.refinements:
        wanted += trials.moves(best, own.ranges, _SHRINKING ** (number - rounds - 1), np.random.default_rng(number))
    seen = [own.values_of(job) for job in own.jobs if _round_of(job) >= rounds]
    next_trial = 1 + max(job.swept["trial"] for job in own.jobs)
    jobs: list[PlannedJob] = []
    for trial in wanted:
        if trial not in seen:
            seen.append(trial)
            with contextlib.suppress(BadInput):  # a move may leave what is allowed
                swept = leader.swept | trial | {"trial": next_trial + len(jobs), "stage": f"round {number}"}
                settings = _at_full_length(leader, trial) | {"measures": "error"}
                jobs.append(dataclasses.replace(leader, swept=swept, settings=settings))
    return jobs


def _contenders(folder: Path, plan: Plan, first_round: int, must_mix: bool) -> list[_Contender]:
    """Those with a finite error in this round or a later one."""
    numbers: dict[str, list[int]] = {}
    for number, job in enumerate(plan.jobs):
        study = plan.study_of(job)
        if study.trials or study.retest_seeds:
            name = (
                contender_of(job.swept)
                if study.trials
                else [job.settings["problem"], job.settings["algorithm"]["name"]]
            )
            numbers.setdefault(repr(name), []).append(number)
    found = []
    for key, own in numbers.items():
        counted = [k for k in own if _round_of(plan.jobs[k]) >= first_round]
        scores = sorted((*_score(folder / str(k), must_mix), k) for k in counted)
        if finite := [(has_mixed, plan.jobs[k]) for error, has_mixed, k in scores if math.isfinite(error)]:
            ranges = trials.stored_ranges(plan.ranges.get(key, {}))
            _, chosen = max(finite, key=lambda pair: pair[0])
            found.append(_Contender(ranges, [plan.jobs[k] for k in own], [job for _, job in finite], chosen))
    return found


def _score(folder: Path, must_mix: bool) -> tuple[float, bool]:
    """The error, and whether the chains have mixed. If not, a penalty leads the refinements towards mixing."""
    try:
        summary = Result(folder).job_summary
    except Damaged:
        return math.inf, False
    excess = (summary.r_hat - 1) / _R_HAT_EXCESS if must_mix and summary.r_hat else 0.0
    return summary.ranking_error * max(1.0, excess), excess <= 1
