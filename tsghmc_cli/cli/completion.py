"""Tab completion, in the form that Hydra's own takes: -sc install=SHELL, and -sc query=SHELL with COMP_LINE."""

import itertools
import os
import re

from tsghmc_cli.cli.arguments import COMMANDS, CONFIG_DIR, OPTIONS
from tsghmc_cli.cli.catalogue import GROUPS, choices
from tsghmc_cli.messages import BadInput, suggest

_BASH = r"""_tsghmc_complete() {
    local line="${COMP_LINE:0:$COMP_POINT}" IFS=$'\n'
    COMPREPLY=($(COMP_LINE="$line" "${COMP_WORDS[0]}" --shell-completion query=bash 2>/dev/null))
    local word="${line##* }"
    if [[ -z "$ZSH_VERSION" && "$word" == *=* && "$COMP_WORDBREAKS" == *=* ]]; then
        COMPREPLY=("${COMPREPLY[@]#*=}")
    fi
    if [[ ${#COMPREPLY[@]} == 1 && "${COMPREPLY[0]}" != *[=.] ]]; then COMPREPLY=("${COMPREPLY[0]} "); fi
}
complete -o nospace -o default -F _tsghmc_complete tsghmc"""
_INSTALL = {
    "bash": _BASH,
    "zsh": "autoload -U +X bashcompinit && bashcompinit\n" + _BASH,
    "fish": "complete -c tsghmc -a '(env COMP_LINE=(commandline -cp) tsghmc --shell-completion query=fish)'",
}
_UNINSTALL = {"bash": "complete -r tsghmc", "zsh": "complete -r tsghmc", "fish": "complete -e -c tsghmc"}
_LAUNCHERS = ["basic", "joblib", "slurm", "submitit_local", "submitit_slurm"]
_OTHER_KEYS = ("out", "hydra/launcher", "lambda", "gamma", "beta")


def candidates(line: str) -> list[str]:
    """What the last word of an unfinished command line could become."""
    *words, last = re.split(r"\s+", line)[1:] or [""]
    config_dirs = [word for before, word in itertools.pairwise(words) if before in CONFIG_DIR]
    if last.startswith("-"):
        found = OPTIONS
    elif not set(words) & set(COMMANDS):
        found = list(COMMANDS)
    elif "=" in last:
        found = _values(last, config_dirs)
    elif {"report", "resume", "list"} & set(words):
        found = []  # the shell then offers paths
    else:
        found = _keys(last, words, config_dirs)
    return sorted({each for each in found if each.startswith(last)})


def _values(word: str, config_dirs: list[str]) -> list[str]:
    """For a key that chooses a file. The values before the last comma are kept."""
    key, _, values = word.partition("=")
    names = {group: list(choices(group, config_dirs)) for group in GROUPS} | {"hydra/launcher": _LAUNCHERS}
    earlier = values[: values.rfind(",") + 1]
    return [f"{key}={earlier}{name}" for name in names.get(key, [])]


def _keys(start: str, words: list[str], config_dirs: list[str]) -> list[str]:
    """The keys of the chosen groups that begin with `start`, each up to its next dot."""
    from tsghmc_cli.cli.composer import Composer
    from tsghmc_cli.settings import flatten

    groups = [word.split(",")[0] for word in words if word.split("=")[0] in GROUPS]
    settings = flatten(Composer(groups, config_dirs, "run", sweeping=False).single())
    keys = [key for key in (*GROUPS, *_OTHER_KEYS, *settings) if not key.endswith(".name")]
    matches = [re.match(rf"{re.escape(start)}[^.]*\.?", f"{key}=") for key in keys]
    return [match[0] for match in matches if match]


def answer(words: list[str]) -> str:
    action, _, shell = (words[0] if words else "").partition("=")
    if action not in ("install", "uninstall", "query") or shell not in _INSTALL:
        raise BadInput(f"--shell-completion takes install=SHELL or uninstall=SHELL. {suggest(shell, _INSTALL)}")
    if action == "query":
        return "\n".join(candidates(os.environ.get("COMP_LINE", "")))
    return (_INSTALL if action == "install" else _UNINSTALL)[shell]
