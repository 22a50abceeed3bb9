"""A command with its words and options."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tsghmc_cli.messages import BadInput, nearest, suggest

COMMANDS = ("run", "reproduce", "solve", "predict", "check", "report", "resume", "list")

# Each option with its short form.
_VALUED = {"--cfg": "-c", "--config-dir": "-cd", "--config-path": "-cp", "--config-name": "-cn", "--package": "-p"}
_FLAGS = {"--multirun": "-m", "--help": "-h", "--version": "-V", "--resolve": "--resolve", "--shell-completion": "-sc"}
OPTIONS = {spelling: name for name, short in (_VALUED | _FLAGS).items() for spelling in (short, name)}


@dataclass
class Arguments:
    command: str | None = None
    words: list[str] = field(default_factory=list)  # KEY=VALUE settings, folders and names
    options: dict[str, str] = field(default_factory=dict)  # by their long names. A flag's value is empty
    config_dirs: list[str] = field(default_factory=list)
    typed: str = ""  # the whole command, as a shell would take it


def parse(argv: list[str]) -> Arguments:
    parsed = Arguments(typed=shlex.join(["tsghmc", *argv]))
    rest = iter(argv)
    for word in rest:
        if word.startswith("-") and word != "-":
            _take_option(parsed, word, rest)
        elif parsed.command is None:
            _take_first_word(parsed, word)
        else:
            parsed.words.append(word)
    return parsed


def _take_option(parsed: Arguments, word: str, rest: Iterator[str]) -> None:
    given, equals, value = word.partition("=")
    if given not in OPTIONS:
        raise BadInput(_unknown_option(given))
    name = OPTIONS[given]
    if name in _VALUED and not equals:
        value = next(rest, "")
    if name in _VALUED and not value:
        raise BadInput(f"{name} needs a value. See `tsghmc run --help`.")
    parsed.options[name] = value
    if name == "--config-dir":
        folder = Path(value).expanduser().absolute()
        if not folder.is_dir():
            raise BadInput(f"--config-dir: there is no folder {folder}.")
        parsed.config_dirs.append(str(folder))


def _unknown_option(given: str) -> str:
    names = [*_VALUED, *_FLAGS]
    message = f"Unknown option {given}. {suggest(given, names)}"
    if nearest(given, names) is None:
        message += f" Settings are written without dashes, as {given.lstrip('-')}=VALUE."
    return message


def _take_first_word(parsed: Arguments, word: str) -> None:
    if word in COMMANDS:
        parsed.command = word
    elif word == "help":
        parsed.options["--help"] = ""
    elif "--shell-completion" in parsed.options:
        parsed.words.append(word)
    else:
        advice = f"Put a command first, as in `tsghmc run {word}`." if "=" in word else suggest(word, COMMANDS)
        raise BadInput(f"Unknown command {word}. {advice}")
