"""Runs one job into its folder. summary.json is written last, so a final status means that all the rest is there."""

import contextlib
import dataclasses
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from tsghmc_cli.algorithms.schedules import elapsed_time
from tsghmc_cli.engine.ladder import run_ladder
from tsghmc_cli.engine.noise import Purpose, generator
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import Trajectory, simulate
from tsghmc_cli.measures import diagnosis
from tsghmc_cli.measures.excess_risk import excess_risk_table, objective_values, records_to_score
from tsghmc_cli.measures.reference import best_of_adam, reference_minimum
from tsghmc_cli.measures.rmse import rmse_slope, rmse_table, squared_errors
from tsghmc_cli.measures.sampling import Sampling, first_draw, target_law
from tsghmc_cli.messages import ModelError, Progress, keeping_interrupts, log, number
from tsghmc_cli.problems import Optimum, load_problem
from tsghmc_cli.results.files import as_columns, to_yaml, write_arrays, write_csv, write_json
from tsghmc_cli.results.folder import FORMAT, versions
from tsghmc_cli.storage import file_sha256, write_text
from tsghmc_cli.studies.job import Job

_FAR = 0.01  # the relative distance from the plain answer at which a run on a user's data points to `solve`


@dataclasses.dataclass(frozen=True)
class SharedLadder:
    """Jobs that differ only in their step size share one reference. The first to need it runs all their rungs."""

    file: Path
    step_sizes: list[float]


def opening_summary(job: Job, command: str, kind: str = "run") -> dict[str, Any]:
    """What is known before the work. It stays on disk if the process is killed."""
    settings, inputs = job.settings, job.inputs()
    data = job.problem.data_file
    return {
        "format": FORMAT,
        "kind": kind,
        "status": "interrupted",
        "problem": settings.problem["name"],
        "algorithm": settings.algorithm.name,
        "hparams": dataclasses.asdict(settings.hparams),
        "seed": settings.seed,
        "chains": settings.chains,
        "iterations": settings.iterations,
        "diverged_chains": None,
        "optimum": dict.fromkeys(("value", "theta", "exact")),
        "excess_risk": dict.fromkeys(("mean", "se")),
        "rmse_slope": dict.fromkeys(("value", "low", "high")),
        "seconds": dict.fromkeys(("simulate", "total")),
        "warnings": list(job.problem.warnings),
        "notes": list(job.problem.notes),
        "error": None,
        "versions": versions(),
        "data_sha256": data and (inputs.get(data) or file_sha256(data)),
        "inputs": inputs,
        "command": command,
    }


def open_folder(folder: Path, config: dict[str, Any], summary: dict[str, Any]) -> None:
    write_text(folder / "config.yaml", to_yaml(config))
    write_json(folder / "summary.json", summary)


def record_failure(folder: Path, summary: dict[str, Any], error: BaseException | str) -> None:
    plain = isinstance(error, str | ModelError | ValueError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    log.debug("The job failed: %s", text, exc_info=None if isinstance(error, str) else error)
    write_json(folder / "summary.json", summary | {"status": "failed", "error": text})


def execute(job: Job, folder: Path, command: str, progress: Progress, shared: SharedLadder | None = None) -> None:
    """A failure of the job is a result. A failure of the disk is raised, and leaves the job to be resumed."""
    summary = opening_summary(job, command)
    log.debug("Started: %s", command)
    try:
        with np.errstate(all="ignore"), keeping_interrupts():
            _Run(job, folder, summary, progress).complete(shared)
    except OSError:
        raise
    except Exception as error:
        record_failure(folder, summary, error)
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


class _Run:
    def __init__(self, job: Job, folder: Path, summary: dict[str, Any], progress: Progress) -> None:
        self.job, self.folder, self.summary, self.progress = job, folder, summary, progress
        self.problem, self.settings = job.problem, job.settings
        self.by_chain: dict[str, np.ndarray] = {}

    def _warn(self, *messages: str | None) -> None:
        self.summary["warnings"] += filter(None, messages)

    def _control(self, stage: str, before: float, share: float, checkpoint: Path | None) -> Control:
        def advance(done: float) -> None:
            self.progress.update(stage, before + share * done)

        return Control(self.job.threads, advance, checkpoint, self.settings.checkpoint_seconds)

    def complete(self, shared: SharedLadder | None) -> None:
        began, job, settings = time.monotonic(), self.job, self.settings
        optimum = reference_minimum(self.problem, self._control("finding the minimum", 0, 0, None))
        anchor = None
        if settings.gradient == "control_variate":
            anchor = anchor_point(job, optimum)
        setup = Setup(self.problem, job.algorithm, settings.seed, job.starts(), anchor)
        share = job.seconds()[0] / sum(job.seconds())
        control = self._control("running chains", 0, share, self.folder / "checkpoints" / "trajectory.npz")
        path = simulate(setup, settings.iterations, job.records, control)
        seconds = {"simulate": path.seconds, "trajectory": path.seconds}
        if settings.rmse.enabled:
            seconds["simulate"] += self._ladder(setup, share, shared)
        self.progress.update("measuring", 1.0)
        write_arrays(
            self.folder / "trajectory.npz",
            {"iteration": path.iteration, "theta": path.theta, "velocity": path.velocity},
        )
        self._describe(path)
        self._excess_risk(path, optimum)
        if job.samples:
            self._sampling(path)
        write_arrays(self.folder / "chains.npz", self.by_chain)
        self.summary["seconds"] = seconds | {"total": max(time.monotonic() - began, seconds["simulate"])}
        log.debug("Finished with status %s.", self.summary["status"])
        write_json(self.folder / "summary.json", self.summary)

    def _describe(self, path: Trajectory) -> None:
        job, settings, notes = self.job, self.settings, self.summary["notes"]
        when = path.diverged_at[path.diverged_at >= 0]
        first = min(first_draw(job.records, settings.burn_in), job.records)
        late = path.theta[:, first:]
        self.by_chain["diverged_at"] = path.diverged_at
        self.by_chain["late_mean_square"] = np.einsum("cnd,cnd->c", late, late) / late.shape[1]
        self.summary |= {
            "status": "diverged" if len(when) else "ok",
            "diverged_chains": len(when),
            "diverged_at": when.min() if len(when) else None,
            "parameters": self.problem.names if self.problem.dim <= 2000 else None,
            "first_draw": first,
            "rows_a_step": job.rows_a_step,
        }
        self._warn(diagnosis.divergence(path.diverged_at))
        if settings.chains == 1:
            notes.append("With one chain there are no standard errors, intervals or R-hat. Raise chains to get them.")
        if settings.algorithm.reconstruction:
            notes.append(f"{settings.algorithm.name} is a reconstruction from a description, not its authors' formula.")
        if settings.task == "sample" and not job.samples:
            notes.append("At β = ∞ there is no law to sample, so the sampling measures are left out.")
        if job.samples and not job.algorithm.integrator.diffusion:
            self._warn(f"{settings.algorithm.name} adds no noise, so it does not sample the target.")
        if job.algorithm.integrator.needs_objective and not len(when):
            ends = path.theta[:, -1]
            self._warn(
                job.algorithm.integrator.remark(
                    "review", settings.hparams, ends, self.problem.values(ends), path.memory
                )
            )

    def _ladder(self, setup: Setup, before: float, shared: SharedLadder | None) -> float:
        rmse = self.settings.rmse
        if shared:
            errors, seconds = self._shared_errors(setup, before, shared)
            errors = errors[[shared.step_sizes.index(step) for step in rmse.step_sizes]]
        else:
            ends = run_ladder(
                setup,
                rmse,
                self._control("RMSE ladder", before, 1 - before, self.folder / "checkpoints" / "ladder.npz"),
            )
            errors, seconds = squared_errors(ends.rungs, ends.reference), ends.seconds
        step_sizes = np.array(rmse.step_sizes)
        table = rmse_table(step_sizes, errors)
        write_csv(self.folder / "rmse.csv", table)
        self.by_chain |= {"step_sizes": step_sizes, "squared_errors": errors}
        self.summary["rmse_slope"] = vars(rmse_slope(step_sizes, errors))
        if lost := [number(float(step)) for step in step_sizes[table["diverged"] > 0]]:
            self._warn(f"In the RMSE ladder, chains diverged at λ = {', '.join(lost)}. The slope leaves those out.")
        if self.settings.hparams.schedule != "constant":
            self.summary["notes"].append("The RMSE ladder runs at constant step sizes, without the schedule.")
        return seconds

    def _shared_errors(self, setup: Setup, before: float, shared: SharedLadder) -> tuple[np.ndarray, float]:
        shared.file.parent.mkdir(exist_ok=True)
        lock = FileLock(shared.file.with_suffix(".lock"))
        while not lock.is_locked:
            self.progress.update("RMSE ladder", before)
            with contextlib.suppress(Timeout):
                lock.acquire(timeout=0.2)
        try:
            with contextlib.suppress(Exception), np.load(shared.file) as stored:  # absent or damaged: make it
                return stored["errors"], 0.0
            checkpoint = shared.file.with_suffix(".checkpoint.npz")
            rmse = dataclasses.replace(self.settings.rmse, step_sizes=shared.step_sizes)
            ends = run_ladder(setup, rmse, self._control("RMSE ladder", before, 1 - before, checkpoint))
            errors = squared_errors(ends.rungs, ends.reference)
            write_arrays(shared.file, {"errors": errors})
            return errors, ends.seconds
        finally:
            lock.release()

    def _excess_risk(self, path: Trajectory, optimum: Optimum | None) -> None:
        job, problem = self.job, self.problem
        scored = records_to_score(problem, self.settings.chains, job.records, job.seconds()[0])
        excess = np.full((self.settings.chains, len(scored)), np.nan)
        if optimum:
            self.summary["optimum"] = vars(optimum)
        if optimum and problem.objective:
            excess = objective_values(problem, path.theta, scored, job.threads) - optimum.value
        else:
            self.summary["notes"].append(
                "There is no excess risk: that needs a loss or an objective with a finite minimum."
            )
        iteration = path.iteration[scored]
        times = elapsed_time(self.settings.hparams, iteration)
        table = excess_risk_table(iteration, times, excess, path.diverged_at)
        write_csv(self.folder / "excess_risk.csv", table)
        self.by_chain |= {"iteration": iteration, "time": times, "excess": excess}
        final = table["mean"][-1]
        self.summary |= {"excess_risk": {"mean": final, "se": table["se"][-1]}, "time": times[-1]}
        if optimum is None or np.isnan(final):
            return
        thermal = problem.dim / (2 * self.settings.hparams.beta)  # the excess risk of a Gaussian at this temperature
        self._warn(diagnosis.far_off(excess, thermal) or diagnosis.unconverged(excess, thermal))
        if final < 0 and not optimum.exact:
            self.summary["notes"].append("The excess risk is negative: this run did better than the estimate of u*.")
        if self.settings.task == "optimize":
            self.summary["taming_bias"] = diagnosis.taming_bias(problem, job.algorithm, optimum)
            self._warn(diagnosis.biased_minimum(self.summary["taming_bias"], final))
        self._warn(_far_from_the_answer(job, path.theta[:, -1], final, optimum))

    def _sampling(self, path: Trajectory) -> None:
        settings, first = self.settings, self.summary["first_draw"]
        law = target_law(self.problem, settings.hparams.beta)
        late = self.by_chain["late_mean_square"]
        if law:
            lost = int(np.sum((path.diverged_at < 0) & ~(late <= diagnosis.LOST_FACTOR * law.mean_square)))
            self.summary |= {"target_mean_square": law.mean_square, "lost_chains": lost}
            if lost:
                self._warn(
                    f"{lost:,} of {settings.chains:,} chains stayed finite but far off: their late mean |θ|² is over "
                    f"{diagnosis.LOST_FACTOR} times the target's."
                )
        if not np.isfinite(late).all():
            self.summary["notes"].append("The sampling measures are left out, since not every chain is finite.")
            return
        sampling = Sampling(
            self.problem, self.job.algorithm, path.theta, first, generator(settings.seed, Purpose.MEASURES)
        )
        sampling.measure(settings.chains * settings.iterations, path.seconds)
        write_csv(self.folder / "posterior.csv", sampling.posterior)
        write_csv(self.folder / "sampling.csv", as_columns(sampling.rows))
        self.summary["sampling"] = {
            row["measure"]: {key: row[key] for key in ("value", "se", "floor", "exact")} for row in sampling.rows
        }
        self.summary["mixed"] = sampling.mixed
        self.by_chain |= sampling.arrays
        self._warn(*sampling.warnings)


def anchor_point(job: Job, optimum: Optimum | None) -> np.ndarray:
    """Where control variates are taken: the minimiser, or an estimate of it."""
    if optimum is None or optimum.theta is None:
        optimum = best_of_adam(job.problem, Control(job.threads))
    if optimum is None or optimum.theta is None:
        raise ModelError("gradient=control_variate found no minimiser to work from. Use gradient=stochastic.")
    return optimum.theta


def _far_from_the_answer(job: Job, ends: np.ndarray, excess: float, optimum: Optimum) -> str | None:
    """On a user's own data, the paper's settings and penalties can be far from the answer with no other sign."""
    problem = job.problem
    if not problem.solvable or not (problem.source or problem.in_users_units):
        return None
    advice = "The paper's settings assume data of about unit size. `tsghmc solve` scales the data and needs no tuning."
    if job.samples:
        return (
            f"This run samples exp(−βu), which is the Bayesian posterior only at β = the number of rows. {advice}"
            if job.settings.hparams.beta != len(problem.table)
            else None
        )
    if changes := problem.without_penalties():
        plain = load_problem(problem.resolved | changes)
        optimum = reference_minimum(plain) or optimum
        excess = float(plain.values(ends).mean()) - optimum.value
    if excess <= _FAR * abs(optimum.value):
        return None
    relative = f", which is {excess / abs(optimum.value):,.0%} off" if optimum.value else ""
    return (
        f"The run ended far from the optimum: its objective{' without penalties' if changes else ''} is "
        f"{number(optimum.value + excess)} against {number(optimum.value)}{relative}. {advice}"
    )
