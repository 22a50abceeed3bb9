"""One use of a command, and the steps that several commands share."""

import contextlib
import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsghmc_cli.cli.arguments import CommandLine
from tsghmc_cli.experiments.reporting import Outcome
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.messages import BadInput, log, suggest
from tsghmc_cli.progress import Progress
from tsghmc_cli.report.page import Page
from tsghmc_cli.results.files import to_yaml
from tsghmc_cli.results.folder import refuse_if_taken
from tsghmc_cli.results.plan import without_command
from tsghmc_cli.results.result import Damaged, Result, read_config
from tsghmc_cli.results.sources import with_kept_sources

if TYPE_CHECKING:
    from tsghmc_cli.cli.composer import Composer


_MODULES = {"solve": "run", "check": "run"}  # any other command has one of its own name


@dataclass
class Invocation:
    arguments: CommandLine
    progress: Progress
    show: Callable[[Page], None] = lambda page: None  # is given the results before any figure is drawn
    resumable: list[Path] = field(default_factory=list)  # receives the folder once `tsghmc resume` can take it up
    stored_inputs: dict[str, str] = field(default_factory=dict)  # the hashes in a result that is being run again

    def carry_out(self) -> Outcome | str:
        """The command's outcome, or the text that --cfg asks for. Only its own module is loaded."""
        module = importlib.import_module(f"{__package__}.{_MODULES.get(self.command, self.command)}")
        with one_blas_thread():
            return getattr(module, self.command)(self)

    @property
    def command(self) -> str:
        return str(self.arguments.command)

    @property
    def only_prints_settings(self) -> bool:
        return self.arguments.options.cfg is not None

    def composer(self, words: list[str], purpose: str, stored: dict[str, Any] | None = None) -> "Composer":
        from tsghmc_cli.cli.composer import Composer

        sweeping = self.arguments.options.multirun
        if sweeping and purpose not in ("run", "solve"):
            raise BadInput(f"{purpose} takes one value for each key. -m belongs to `tsghmc run` and `tsghmc solve`.")
        composer = Composer(words, self.arguments.options.config_dirs, purpose, sweeping, stored)
        self.progress.is_shown = composer.shows_progress
        if composer.out:
            refuse_if_taken(Path(composer.out), self.command)
        return composer

    def stored_config(self) -> dict[str, Any] | None:
        """The config.yaml that --config-path or --config-name points to."""
        options = self.arguments.options
        if options.config_path is None and options.config_name is None:
            return None
        path = Path(options.config_path or [".", *options.config_dirs][-1]).expanduser()
        if not path.is_file():
            path /= (options.config_name or "config").removesuffix(".yaml") + ".yaml"
        sources = {}
        with contextlib.suppress(Damaged):  # the settings alone will do, unless they are of a newer format
            summary = Result(path.parent).typed_summary
            sources = summary.sources or {}
            self.stored_inputs = summary.inputs | {
                str(path.parent.absolute() / name): summary.inputs[file] for file, name in sources.items()
            }
        config = read_config(path.parent, path.name)
        is_of_a_job = all(isinstance(config.get(key), dict) for key in ("problem", "algorithm"))
        if not is_of_a_job and "jobs" not in config:
            raise BadInput(f"{path} is not the config.yaml of a result. For files of your own, use --config-dir.")
        config = without_command(config) if is_of_a_job else config
        return with_kept_sources(config, path.parent.absolute(), sources)

    def warn_of_changed(self, inputs: dict[str, str]) -> None:
        """For a result that is run again on other data, or on a file of which it has no true copy."""
        for path, digest in inputs.items():
            if self.stored_inputs.get(path, digest) != digest:
                log.warning("%s has changed since that result was made, so the numbers may differ.", path)

    def printed(self, config: dict[str, Any]) -> str:
        """The settings as --cfg shows them."""
        if self.arguments.options.cfg != "job":
            raise BadInput("--cfg takes the value job.")
        package = self.arguments.options.package
        if package and package not in config:
            raise BadInput(f"Unknown --package {package}. {suggest(package, config)}")
        return to_yaml({package: config[package]} if package else config).rstrip()

    def folders_and_settings(self, *allowed: str) -> tuple[list[Path], list[str]]:
        """For a command that takes result folders, and only settings that begin in one of the `allowed` ways."""
        words = self.arguments.words
        settings = [word for word in words if "=" in word and not Path(word).is_dir()]
        for word in settings:
            if not word.startswith(allowed):
                advice = suggest(word.split("=")[0], [start.rstrip("=.") for start in allowed])
                raise BadInput(f"{self.command} does not take {word}. {advice}")
        folders = [Path(word).expanduser().absolute() for word in words if word not in settings]
        if not folders:
            raise BadInput(f"Name a result folder: `tsghmc {self.command} outputs/…`.")
        return folders, settings
