"""Successive halving: after each round, the better half of an algorithm's trials go on, at twice the length.

The best of the last round then runs again on seeds that played no part in choosing it.
"""

import contextlib
import dataclasses
import math
from pathlib import Path

from tsghmc_cli.results.plan import RETEST, Plan, PlannedJob, contender_of
from tsghmc_cli.results.result import Damaged, Result

_LEAST_STEPS = 32
_TRIAL_RECORDS = 200
_LENGTH_KEYS = ("iterations", "horizon", "budget", "records", "measures")


def rounds_for(trials: int) -> int:
    """The last has two trials, at full length."""
    return max(1, math.ceil(math.log2(trials)))


def share_of_a_trial(trials: int, retest_seeds: int) -> float:
    """What a search costs for each of its first trials, in runs of full length."""
    return (2 * rounds_for(trials) + retest_seeds) / trials


def in_round(job: PlannedJob, number: int, rounds: int) -> PlannedJob:
    """The job, whose settings are resolved, as a trial in this round."""
    whole = job.whole or {key: job.settings[key] for key in _LENGTH_KEYS}
    steps = max(min(whole["iterations"], _LEAST_STEPS), whole["iterations"] >> (rounds - number))
    length = {"iterations": steps, "horizon": None, "budget": None, "records": min(steps, _TRIAL_RECORDS)}
    settings = job.settings | length | {"measures": "error"}
    return dataclasses.replace(job, swept=job.swept | {"stage": f"round {number}"}, settings=settings, whole=whole)


def next_jobs(folder: Path, plan: Plan) -> list[PlannedJob]:
    """Those that follow from the plan's results so far. There are none once the retests are in it."""
    stage = plan.jobs[-1].swept.get("stage")
    if stage == RETEST:
        return []
    rankings = _rankings(folder, plan, stage)
    trials = plan.study_of(plan.jobs[-1]).trials
    number = int(stage.split()[-1]) if stage else 0
    if trials and number < rounds_for(trials):
        kept = math.ceil(trials / 2**number)
        return [in_round(job, number + 1, rounds_for(trials)) for ranking in rankings for job in ranking[:kept]]
    first_seed = 1 + max(job.settings["seed"] for job in plan.jobs)
    return [
        PlannedJob(
            best.swept | {"stage": RETEST, "seed": seed}, best.settings | best.whole | {"seed": seed}, best.experiment
        )
        for best, *_ in rankings
        for seed in range(first_seed, first_seed + plan.study_of(best).retest_seeds)
    ]


def _rankings(folder: Path, plan: Plan, stage: str | None) -> list[list[PlannedJob]]:
    """For each contender, its jobs of this stage that have a finite error, the best first."""
    scored: dict[str, list[tuple[float, int]]] = {}
    for number, job in enumerate(plan.jobs):
        study = plan.study_of(job)
        if job.swept.get("stage") != stage or not (study.trials or study.retest_seeds):
            continue
        contender = (
            contender_of(job.swept) if study.trials else [job.settings["problem"], job.settings["algorithm"]["name"]]
        )
        with contextlib.suppress(Damaged):
            error = Result(folder / str(number)).job_summary.ranking_error
            if math.isfinite(error):
                scored.setdefault(repr(contender), []).append((error, number))
    return [[plan.jobs[number] for _, number in sorted(pairs)] for pairs in scored.values()]
