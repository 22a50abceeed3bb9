"""A command with its words and options."""

import argparse
import shlex
from dataclasses import dataclass
from pathlib import Path

from tsghmc_cli.messages import BadInput, nearest, suggest

COMMANDS = ("run", "reproduce", "solve", "predict", "check", "report", "resume", "runs", "list")

# Each option with its short form.
_VALUED = {"--cfg": "-c", "--config-path": "-cp", "--config-name": "-cn", "--package": "-p"}
_FLAGS = {"--multirun": "-m", "--help": "-h", "--version": "-V", "--resolve": "--resolve", "--shell-completion": "-sc"}
CONFIG_DIR = ("--config-dir", "-cd")
OPTIONS = [*_VALUED, CONFIG_DIR[0], *_FLAGS]


@dataclass
class CommandLine:
    command: str | None
    words: list[str]  # KEY=VALUE settings, folders and names
    options: argparse.Namespace
    typed: str  # the whole command, as a shell would take it


def parse(argv: list[str]) -> CommandLine:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for name, short in _VALUED.items():
        parser.add_argument(name, short)
    for name, short in _FLAGS.items():
        parser.add_argument(*dict.fromkeys((name, short)), action="store_true")
    parser.add_argument(*CONFIG_DIR, dest="config_dirs", action="append", default=[], type=_folder)
    try:
        options, words = parser.parse_known_args(argv)
    except argparse.ArgumentError as error:
        raise BadInput(f"{error.argument_name}: {error.message}. See `tsghmc run --help`.") from None
    for word in words:
        if word.startswith("-") and word != "-":
            raise BadInput(_unknown_option(word.partition("=")[0]))
    if words[:1] == ["help"]:
        options.help, words = True, words[1:]
    command = words.pop(0) if words and words[0] in COMMANDS else None
    if words and not command and not options.shell_completion:
        word = words[0]
        advice = f"Put a command first, as in `tsghmc run {word}`." if "=" in word else suggest(word, COMMANDS)
        raise BadInput(f"Unknown command {word}. {advice}")
    return CommandLine(command, words, options, shlex.join(["tsghmc", *argv]))


def _folder(text: str) -> str:
    folder = Path(text).expanduser().absolute()
    if not folder.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {folder}")
    return str(folder)


def _unknown_option(given: str) -> str:
    message = f"Unknown option {given}. {suggest(given, OPTIONS)}"
    if nearest(given, OPTIONS) is None:
        message += f" Settings are written without dashes, as {given.lstrip('-')}=VALUE."
    return message
