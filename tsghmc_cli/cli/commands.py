"""What each command does, from its arguments to its folder."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tsghmc_cli.cli import arguments as command_line
from tsghmc_cli.cli.arguments import Arguments
from tsghmc_cli.cli.composer import Composer
from tsghmc_cli.cli.terminal import TerminalProgress, talking
from tsghmc_cli.messages import BadInput, log, suggest
from tsghmc_cli.problems import forget_problems
from tsghmc_cli.report.page import Page
from tsghmc_cli.results.files import to_yaml, write_json
from tsghmc_cli.results.folder import claim, held, logging_to, refuse_if_taken
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.studies import reporting
from tsghmc_cli.studies.job import Cost, Job, prepare
from tsghmc_cli.studies.run import execute, open_folder, opening_summary

_EXIT_CODES = {"ok": 0, "failed": 1, "interrupted": 1, "diverged": 3, "unvouched": 3}
_PAPER = "paper_"


@dataclass
class Outcome:
    folder: Path
    page: Page
    status: str

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.status]


@dataclass
class Session:
    arguments: Arguments
    progress: TerminalProgress
    resumable: list[Path]  # receives the folder once `tsghmc resume` can take it up

    def carry_out(self) -> Outcome | str:
        """A result, or the text that --cfg asks for."""
        forget_problems()
        # BLAS threads would compete with the engine's, and their number would change the last bits of a measure.
        with threadpool_limits(1):
            outcome: Outcome | str = getattr(self, f"_{self.arguments.command}")()
        return outcome

    def _composer(self, words: list[str], stored: dict[str, Any] | None = None, purpose: str | None = None) -> Composer:
        sweeping = "--multirun" in self.arguments.options
        if sweeping and self.arguments.command in ("solve", "check"):
            raise BadInput(f"{self.arguments.command} takes one value for each key. -m belongs to `tsghmc run`.")
        composer = Composer(words, self.arguments.config_dirs, purpose or str(self.arguments.command), sweeping, stored)
        if composer.out:
            refuse_if_taken(Path(composer.out))
        return composer

    def _stored(self) -> dict[str, Any] | None:
        options = self.arguments.options
        if "--config-path" not in options and "--config-name" not in options:
            return None
        place = Path(options.get("--config-path") or options.get("--config-dir") or ".").expanduser()
        name = options.get("--config-name", "config").removesuffix(".yaml") + ".yaml"
        path = place if place.is_file() else place / name
        with contextlib.suppress(Damaged):  # the settings alone will do, unless they are of a newer format
            Result(path.parent)
        config = read_config(path.parent, path.name)
        if not all(isinstance(config.get(key), dict) for key in ("problem", "algorithm")) and "jobs" not in config:
            raise BadInput(f"{path} is not the config.yaml of a result. For files of your own, use --config-dir.")
        return config

    def _printed(self, config: dict[str, Any]) -> str:
        if self.arguments.options["--cfg"] != "job":
            raise BadInput("--cfg takes the value job.")
        package = self.arguments.options.get("--package")
        if package and package not in config:
            raise BadInput(f"Unknown --package {package}. {suggest(package, config)}")
        return to_yaml({package: config[package]} if package else config).rstrip()

    @contextlib.contextmanager
    def _working_in(self, folder: Path, wait: float = 0.0, fresh: bool = True) -> Iterator[Path]:
        with held(folder, wait):
            if fresh:
                refuse_if_taken(folder)  # another run may have got here between the claim and the lock
            with logging_to(folder):
                try:
                    yield folder
                except Exception as error:
                    log.debug("The command stopped.", exc_info=error)
                    raise

    def _run(self) -> Outcome | str:
        stored = self._stored()
        if stored and "jobs" in stored:
            return self._run_stored_sweep(Plan.from_config(stored))
        composer = self._composer(self.arguments.words, stored)
        if composer.sweeping:
            return self._sweep(composer.plan(), composer)
        if "--cfg" in self.arguments.options:
            return self._printed(prepare(composer.single()).settings.plain())
        job, cost = prepare(composer.single()).warm_up(), Cost()
        cost.add(job)
        cost.check(composer.out)
        with self._working_in(claim(composer.out)) as folder:
            open_folder(folder, job.settings.plain(), opening_summary(job, self.arguments.typed))
            return self._finish_run(folder, job, self.arguments.typed)

    def _finish_run(self, folder: Path, job: Job, command: str) -> Outcome:
        self.resumable.append(folder)
        execute(job, folder, command, self.progress)
        self.progress.update("writing the report", 1.0)
        return Outcome(folder, *reporting.publish(folder, job.settings.report))

    def _run_stored_sweep(self, plan: Plan) -> Outcome | str:
        composer = self._composer(self.arguments.words, {})
        for job in plan.jobs:
            composer.stored = job.settings
            job.settings = composer.single()
        return self._sweep(plan, composer)

    def _sweep(self, plan: Plan, composer: Composer) -> Outcome | str:
        from tsghmc_cli.studies.sweep import check_plan

        if "--cfg" in self.arguments.options:
            return self._printed(plan.to_config())
        plan, summary = check_plan(plan, composer.out, self.arguments.typed)
        with self._working_in(claim(composer.out)) as folder:
            open_folder(folder, plan.to_config(), summary | {"launcher": composer.launcher()})
            return self._finish_sweep(folder, composer.launcher(), plan.jobs[0].settings["threads"])

    def _finish_sweep(self, folder: Path, launcher: dict[str, Any], threads: int | None) -> Outcome:
        from tsghmc_cli.cli.launchers import HydraLauncher
        from tsghmc_cli.studies.sweep import finish_jobs

        self.resumable.append(folder)
        finish_jobs(folder, HydraLauncher(launcher, threads), self.progress)
        self.progress.update("joining the jobs", 1.0)
        return Outcome(folder, *reporting.close_sweep(folder, Result(folder).config.get("report", True)))

    def _reproduce(self) -> Outcome | str:
        from tsghmc_cli.cli.catalogue import choices

        known = [name.removeprefix(_PAPER) for name in choices("experiment", []) if name.startswith(_PAPER)]
        names = [word for word in self.arguments.words if "=" not in word]
        for name in set(names) - set(known):
            raise BadInput(f"The paper has no problem {name}. {suggest(name, known)}")
        words, plan = [word for word in self.arguments.words if "=" in word], Plan([])
        if fixed := [word for word in words if word.lstrip("+").startswith(("problem=", "experiment="))]:
            raise BadInput(
                f"reproduce takes the names of problems, not {fixed[0]}: `tsghmc reproduce newsvendor cvar`."
            )
        for name in dict.fromkeys(names or known):
            experiment = f"experiment={_PAPER}{name}"
            made_up = "seed" in self._composer([experiment], purpose="run").single()["problem"]
            composer = self._composer(
                [experiment, *(w for w in words if made_up or not w.startswith("problem.seed="))], purpose="run"
            )
            part = composer.plan()
            plan.jobs += [dataclasses.replace(job, swept={"problem": name} | job.swept) for job in part.jobs]
            plan.studies |= part.studies
        return self._sweep(plan, composer)

    def _solve(self) -> Outcome | str:
        from tsghmc_cli.studies.solve import refuse_tuning, solve

        composer = self._composer(self.arguments.words, self._stored())
        refuse_tuning(list(composer.overrides))
        return self._answer(composer, solve)

    def _check(self) -> Outcome | str:
        from tsghmc_cli.studies.check import check

        return self._answer(self._composer(self.arguments.words, self._stored()), check)

    def _answer(self, composer: Composer, work: Any) -> Outcome | str:
        """`solve` and `check` take seconds, so their folder is made once there is something to put in it."""
        began, job = time.monotonic(), prepare(composer.single())
        if "--cfg" in self.arguments.options:
            return self._printed(job.settings.plain())
        Cost().check(composer.out)
        answer = work(job.warm_up(), self.progress)
        with self._working_in(claim(composer.out)) as folder:
            answer.write(folder, job, str(self.arguments.command), self.arguments.typed, began)
            return Outcome(folder, *reporting.publish(folder, job.settings.report))

    def _folders_and(self, *keys: str) -> tuple[list[Path], list[str]]:
        words = self.arguments.words
        settings = [word for word in words if "=" in word and not Path(word).is_dir()]
        for word in settings:
            if not word.startswith(keys):
                advice = suggest(word.split("=")[0], [key.rstrip("=") for key in keys])
                raise BadInput(f"{self.arguments.command} does not take {word}. {advice}")
        folders = [Path(word).expanduser().absolute() for word in words if word not in settings]
        if not folders:
            raise BadInput(f"Name a result folder: `tsghmc {self.arguments.command} outputs/…`.")
        return folders, settings

    def _report(self) -> Outcome:
        folders, settings = self._folders_and("out=")
        results = [Result(folder) for folder in folders]
        out = str(Path(settings[-1].removeprefix("out=")).expanduser()) if settings else None
        if len(results) == 1 and (out is None or Path(out).absolute() == folders[0]):
            return Outcome(folders[0], reporting.publish(folders[0], figures=True)[0], "ok")
        reporting.refuse_incomparable(results)
        with self._working_in(claim(out)) as folder:
            open_folder(
                folder, {"folders": list(map(str, folders))}, reporting.comparison_summary(self.arguments.typed)
            )
            if len(results) == 1:
                return Outcome(folder, reporting.publish(folders[0], figures=True, out=folder)[0], "ok")
            return Outcome(folder, reporting.close_sweep(folder, figures=True)[0], "ok")

    def _resume(self) -> Outcome:
        from tsghmc_cli.studies.resume import check_resumable, restore_summary

        (folder, *others), settings = self._folders_and("threads=", "hydra/launcher=", "hydra.launcher.")
        if others:
            raise BadInput("resume takes one folder.")
        if (folder / "summary.json").exists() or not (folder / "config.yaml").exists():
            Result(folder)
        composer = self._composer(settings, purpose="run")
        threads = prepare(composer.single()).settings.threads if "threads" in composer.overrides else None
        with self._working_in(folder, wait=1.0, fresh=False):
            if not (folder / "summary.json").exists():
                write_json(folder / "summary.json", restore_summary(folder, self.arguments.typed))
            result = Result(folder)
            summary, figures = result.summary, result.config.get("report", True)
            if summary["kind"] == "sweep" and (
                summary["status"] == "interrupted" or reporting.has_unfinished_jobs(result)
            ):
                check_resumable(folder, summary)
                launcher = composer.launcher() if composer.hydra_words else summary.get("launcher", composer.launcher())
                return self._finish_sweep(folder, launcher, threads or result.config.get("threads"))
            if summary["kind"] == "run" and summary["status"] == "interrupted":
                check_resumable(folder, summary)
                job = prepare(result.config | ({"threads": threads} if threads else {})).warm_up()
                return self._finish_run(folder, job, summary.get("command", ""))
            log.info("This had finished already.")
            return Outcome(folder, *reporting.publish(folder, figures and not (folder / "report.html").exists()))


def run_from_python(words: list[str]) -> Path:
    with talking() as progress:
        outcome = Session(command_line.parse(["run", *words]), progress, []).carry_out()
    if isinstance(outcome, str):
        raise BadInput("--cfg belongs to the command line. A result's settings are in its `config`.")
    return outcome.folder
