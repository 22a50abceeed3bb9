"""The commands and their options. Nothing heavy is imported here, so that help is instant."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

from tsghmc_cli.messages import BadInput, suggest

_SETTINGS_OPTIONS = """
  --cfg job            print the settings, and do nothing else
  --config-dir DIR     also look in DIR for problem/, algorithm/, hparams/ and experiment/ files
  --config-path DIR    start from the config.yaml of a result folder, to run it again"""

COMMANDS = {
    "run": f"""[-m] [KEY=VALUE…]
Run one algorithm on one problem, or sweep over settings.

It writes trajectories, excess-risk and RMSE tables, figures and report.html to a new folder under outputs/.

  tsghmc run problem=cvar
  tsghmc run problem=quartic algorithm=tbaoab λ=0.05 chains=64
  tsghmc run -m algorithm=tsghmc,tusla λ=5e-4,1e-3,2e-3,5e-3 horizon=250
  tsghmc run -m experiment=stability hydra/launcher=joblib

Common keys:
  problem, algorithm, hparams, experiment    files of conf/; `tsghmc list` shows them
  λ γ β r m                                  step size, friction, inverse temperature and the taming's two
                                             constants; also lambda=, gamma=, beta=
  hparams.taming_level                       L: higher has less bias and less stability
  chains, iterations, horizon, seed, init    the size and the start of the run
  rmse.enabled=false, report=false           skip the RMSE ladder, or the figures
  out=DIR                                    the result folder

Options:
  -m, --multirun       sweep over every combination of the values given as A,B,…{_SETTINGS_OPTIONS}""",
    "reproduce": """[PROBLEM…] [KEY=VALUE…]
Run the paper's experiments, and judge its figures and claims.

  tsghmc reproduce
  tsghmc reproduce newsvendor cvar chains=2000

PROBLEM is logistic, logistic_variance_4, artificial, newsvendor, cvar, risk_allocation or regression.
chains=N sets the pool from which sets of the paper's size are drawn.""",
    "solve": f"""problem=NAME problem.data=FILE [KEY=VALUE…]
Answer a question about your own data, in its units, with no tuning.

  tsghmc solve problem=cvar problem.data=claims.csv problem.columns=[Total] problem.level=0.99
  tsghmc solve problem=risk_allocation problem.data=prices.csv problem.values=prices
  tsghmc solve problem=newsvendor problem.data=demand.csv problem.holding=0.2 problem.shortage=0.7
  tsghmc solve problem=logistic problem.data=patients.csv problem.target=outcome
  tsghmc solve problem=regression problem.data=mixes.csv problem.target=strength

The file is CSV, TSV or xlsx, up to 1 GB. The exit code is 3 if the answer cannot be vouched for.

Options:{_SETTINGS_OPTIONS}""",
    "check": f"""[KEY=VALUE…]
Test a problem's gradients and settings before a long run.

  tsghmc check problem=custom problem.file=model.py λ=0.01

It takes the keys of `tsghmc run`. The exit code is 3 if a gradient is wrong.

Options:{_SETTINGS_OPTIONS}""",
    "report": """DIR… [out=DIR]
Make tables, figures and the report again from stored results.

One folder is reported in place, even if it is an unfinished sweep or one job of a sweep.
Several folders are compared in a new one.""",
    "resume": """DIR [threads=N] [hydra/launcher=NAME]
Finish an interrupted run or sweep, with the same numbers as an unbroken one.""",
    "list": """[--config-dir DIR]
Show the problems, algorithms, presets and experiments.""",
}

_VALUED = {"--cfg": "-c", "--config-dir": "-cd", "--config-path": "-cp", "--config-name": "-cn", "--package": "-p"}
_FLAGS = {"--multirun": "-m", "--help": "-h", "--version": "-V", "--resolve": "--resolve", "--shell-completion": "-sc"}
OPTIONS = {short: name for name, short in (_VALUED | _FLAGS).items()} | {name: name for name in _VALUED | _FLAGS}


@dataclass
class Arguments:
    command: str | None = None
    words: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    config_dirs: list[str] = field(default_factory=list)
    typed: str = ""


def parse(argv: list[str]) -> Arguments:
    parsed, rest = Arguments(typed=shlex.join(["tsghmc", *argv])), iter(argv)
    for word in rest:
        if word.startswith("-") and word != "-":
            given, equals, value = word.partition("=")
            if given not in OPTIONS:
                dashes = f" Settings are written without dashes, as {given.lstrip('-')}=VALUE."
                advice = suggest(given, [*_VALUED, *_FLAGS])
                raise BadInput(f"Unknown option {given}. {advice}{'' if advice.startswith('Did') else dashes}")
            name = OPTIONS[given]
            if name in _VALUED and not (value := value if equals else next(rest, "")):
                raise BadInput(f"{name} needs a value. See `tsghmc run --help`.")
            parsed.options[name] = value
            if name == "--config-dir":
                if not (folder := Path(value).expanduser().absolute()).is_dir():
                    raise BadInput(f"--config-dir: there is no folder {folder}.")
                parsed.config_dirs.append(str(folder))
        elif parsed.command is None and word in COMMANDS:
            parsed.command = word
        elif parsed.command is None and word == "help":
            parsed.options["--help"] = ""
        elif parsed.command is None and "--shell-completion" not in parsed.options:
            advice = f"Put a command first, as in `tsghmc run {word}`." if "=" in word else suggest(word, COMMANDS)
            raise BadInput(f"Unknown command {word}. {advice}")
        else:
            parsed.words.append(word)
    return parsed


def help_text(command: str | None) -> str:
    if command:
        return f"Usage: tsghmc {command} " + COMMANDS[command].replace("\n", "\n\n", 1)
    lines = "\n".join(f"  {name:<11}{text.splitlines()[1]}" for name, text in COMMANDS.items())
    return f"""tsghmc: experiments with tamed stochastic gradient Hamiltonian Monte Carlo

Usage: tsghmc COMMAND [KEY=VALUE…]

{lines}

`tsghmc COMMAND --help` has examples, and `tsghmc --version` the version.
Tab completion: eval "$(tsghmc --shell-completion install=bash)", or install=zsh, or install=fish.

Exit codes: 0 done, 1 a job failed, 2 bad input, 3 diverged or not vouched for, 130 interrupted."""
