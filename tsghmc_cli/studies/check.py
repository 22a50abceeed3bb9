"""`tsghmc check`: whether a problem and its settings are sound, before a long run."""

import math

import numpy as np

from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.measures import diagnosis, geometry, gradient_tests
from tsghmc_cli.measures.gradient_tests import Verdict
from tsghmc_cli.messages import ModelError, Progress, listed, number
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.job import Job

_PILOT_SECONDS, _PILOT_CHAINS = 1.0, 16


class _Check:
    def __init__(self, job: Job, progress: Progress) -> None:
        self.job, self.problem, self.hparams = job, job.problem, job.settings.hparams
        self.rng, self.answer, self.rows = np.random.default_rng(job.settings.seed), Answer(), list[dict[str, object]]()
        self.starts, self.exponent = job.starts()[:_PILOT_CHAINS], math.inf
        a_step = job.seconds()[0] / job.settings.iterations * len(self.starts) / job.settings.chains
        self.steps = min(job.settings.iterations, max(100, int(_PILOT_SECONDS / a_step)))
        control = Control(job.threads, lambda share: progress.update("a pilot run", share))
        self.pilot = simulate(
            Setup(self.problem, job.algorithm, job.settings.seed, self.starts), self.steps, 20, control
        )
        late = self.pilot.theta[:, -4:].reshape(-1, self.problem.dim)
        self.size = max(1.0, float(np.linalg.norm(self.starts, axis=1).max()))
        self.late = late[np.linalg.norm(late, axis=1) < 1e6 * self.size]
        # Random points too, since `init` may put every chain where a wrong term vanishes.
        self.points = np.vstack([self.starts[:1], self.problem.start(self.rng, 3), self.late[-1:]])

    def add(self, check: str, verdict: str, value: float | None, detail: str) -> None:
        self.rows.append({"check": check, "verdict": verdict, "value": value, "detail": detail})
        {"fail": self.answer.doubts, "warning": self.answer.warnings}.get(verdict, self.answer.findings).append(detail)

    def _judge(self, check: str, verdict: Verdict, passed: str, failed: str) -> None:
        if not verdict.mismatches:
            self.add(check, "pass", 0, passed)
            return
        worst, names = verdict.mismatches[0], self.problem.names
        others = listed(f"{each.coordinate} ({names[each.coordinate]})" for each in verdict.mismatches[1:])
        detail = failed.format(given=number(worst.given, 6), expected=number(worst.expected, 6))
        where = f"Wrong {check} in coordinate {worst.coordinate} ({names[worst.coordinate]}, counting from 0): "
        self.add(check, "fail", len(verdict.mismatches), where + detail + (f" Also in {others}." if others else ""))

    def gradients(self) -> None:
        if self.problem.objective is None:
            self.add(
                "gradient", "warning", None, "The gradient is untested: define loss or objective to compare it with."
            )
        else:
            verdict = gradient_tests.against_differences(self.problem, self.points, self.rng)
            passed = (
                f"The gradient agrees with finite differences at {len(self.points)} points, "
                f"where {verdict.extent:,} of {self.problem.dim:,} coordinates were tried."
            )
            self._judge("gradient", verdict, passed, "it gives {given}, and finite differences give {expected}.")
        verdict = gradient_tests.against_exact(self.problem, self.points, self.rng)
        passed = f"The mean of {verdict.extent:,} stochastic gradients agrees with the exact one."
        failed = "its mean is {given}, and the exact gradient is {expected}. It must be the mean over the batch."
        self._judge("stochastic gradient", verdict, passed, failed)

    def growth(self) -> None:
        try:
            exponent = self.exponent = geometry.growth_exponent(self.problem, self.size, self.rng)
        except ModelError as error:
            self.add("growth exponent", "warning", None, f"The gradient fails far from the start: {error}")
            return
        if exponent > 100:
            self.add(
                "growth exponent",
                "warning",
                None,
                "Far out, the gradient outgrows every power of |θ|, or is not finite. No r tames that.",
            )
            return
        r = max(1, math.ceil(exponent - 0.05)) / 2
        weak = self.hparams.r < (exponent - 1.05) / 2
        detail = f"The gradient grows like |θ|^{exponent:.2f}. Suggested: r={r:g} (now {self.hparams.r:g})."
        self.add(
            "growth exponent",
            "warning" if weak else "info",
            exponent,
            detail + " The present r leaves it growing faster than linearly." * weak,
        )
        self.answer.summary["suggested"] = {"r": r}

    def convexity(self) -> bool:
        count = 12 if self.problem.dim <= 20 else 2  # each point costs up to 40 exact gradients
        around = self.size * np.geomspace(0.5, 4, count)[:, None] * self.rng.standard_normal((count, self.problem.dim))
        points = np.vstack([self.points, 1e-3 * self.points[1:2], around])
        least, greatest = geometry.curvature_range(self.problem.gradients, points, self.rng)
        # Strong convexity makes a gradient grow at least linearly.
        flat = abs(least) <= 1e-9 * abs(greatest) or (least > 0 and self.exponent < 0.95)
        m = float(f"{least:.2g}") if least > 0 and not flat else 0.0
        shape = "looks strongly convex" if m else "looks convex, but not strongly" if flat else "is not convex"
        detail = f"The objective {shape}: the least curvature found is {number(least, 3)}."
        detail += f" Suggested: m={m:g} (now {self.hparams.m:g})."
        self.add("least curvature", "info", least, detail)
        self.answer.summary.setdefault("suggested", {})["m"] = m
        return m > 0

    def stability(self) -> None:
        algorithm, step_size, limit = self.job.algorithm, self.hparams.step_size, math.inf
        lost = len(self.late) < 4 * len(self.starts)
        if algorithm.integrator.diffusion and not algorithm.integrator.needs_objective:
            optimum = self.problem.minimum() if self.problem.cacheable else None
            known = [optimum.theta] if optimum and optimum.theta is not None else []
            points = np.array([*known, *(self.starts[:4] if lost else self.late[::16])])
            greatest = geometry.curvature_range(
                lambda x: algorithm.tamed(x, self.problem.gradients(x)), points, self.rng
            )[1]
            limit = geometry.stable_step_limit(algorithm, greatest) if greatest > 0 else limit
        if not lost and self.problem.objective:
            values = self.problem.values(self.pilot.theta.reshape(-1, self.problem.dim)).reshape(len(self.starts), -1)
            lost = bool(diagnosis.far_off(values - values.min(), self.problem.dim / (2 * self.hparams.beta)))
        bound = f" By the drift's curvature, the limit is about λ = {number(limit, 2)}." if limit < math.inf else ""
        if lost:
            detail = f"λ = {step_size:g} is unstable: chains diverged or ran off within {self.steps:,} steps."
            detail += f"{bound} Lower λ."
        elif step_size > limit:
            detail = (
                f"λ = {step_size:g} may be unstable, although a pilot run of {self.steps:,} steps stayed near.{bound}"
            )
        else:
            detail = f"λ = {step_size:g} held in a pilot run of {self.steps:,} steps.{bound}"
        self.add(
            "step size limit", "warning" if lost or step_size > limit else "pass", limit if bound else None, detail
        )

    def taming(self) -> None:
        points = self.late if len(self.late) else self.starts
        # At a minimum the gradient vanishes, so the chains' states are shaken a little.
        points = points + 0.05 * np.maximum(abs(points), 0.1) * self.rng.standard_normal(points.shape)
        strength = diagnosis.taming_strength(self.problem, self.job.algorithm, points)
        detail = f"Where the chains live, taming changes the gradient by {strength:.1%}."
        if strength > diagnosis.TAMING_LIMIT:
            effect = (
                "biases the sampled law"
                if self.job.samples
                else "slows the run, and with m > 0 it moves the resting point"
            )
            detail += f" That {effect}. For tSGHMC's taming, a higher hparams.taming_level weakens it."
        self.add(
            "taming strength",
            "warning" if self.job.samples and strength > diagnosis.TAMING_LIMIT else "info",
            strength,
            detail,
        )

    def theorem(self, convex: bool) -> None:
        hparams, at_zero = self.hparams, self.problem.gradients(np.zeros((1, self.problem.dim)))
        least_gamma, most_step = geometry.theorem_range(hparams, float(np.linalg.norm(np.nan_to_num(at_zero))))
        conditions = {
            "a strongly convex objective": convex,
            "a whole 2r of 1 or more": hparams.r >= 0.5 and 2 * hparams.r == round(2 * hparams.r),
            "L = γ": hparams.level == hparams.gamma,
            f"γ ≥ {number(float(least_gamma), 3)} at the least": hparams.gamma >= least_gamma,
            f"λ ≤ {number(most_step, 2)}" if hparams.m else "m > 0": hparams.step_size <= most_step,
        }
        if unmet := [condition for condition, met in conditions.items() if not met]:
            detail = (
                f"The settings are outside the range of tSGHMC's theorem, which needs {listed(unmet)}. "
                "That is no fault: so are the paper's own experiments."
            )
        else:
            detail = "The settings meet each condition of tSGHMC's theorem that can be computed."
        self.add("theorem's largest λ", "info", most_step, detail)


def check(job: Job, progress: Progress) -> Answer:
    with np.errstate(all="ignore"):
        checks = _Check(job, progress)
        checks.gradients()
        checks.growth()
        convex = checks.convexity()
        checks.stability()
        checks.taming()
        checks.theorem(convex)
    checks.answer.tables["check"] = as_columns(checks.rows)
    return checks.answer
