"""The text of --help. Nothing heavy is imported here, so that it is instant."""

_SETTINGS_OPTIONS = """
  --cfg job            print the settings, and do nothing else
  --config-dir DIR     also look in DIR for problem/, algorithm/, hparams/ and experiment/ files
  --config-path DIR    start from the config.yaml of a result folder, to run it again"""

# For each command: its arguments, a line that says what it does, and then the rest.
_TEXTS = {
    "run": f"""[-m] [KEY=VALUE…]
Run one algorithm on one problem, or sweep over settings.

It writes trajectories, excess-risk and RMSE tables, figures and report.html to a new folder under outputs/.

  tsghmc run problem=cvar
  tsghmc run problem=quartic algorithm=tbaoab λ=0.05 chains=64
  tsghmc run -m algorithm=tsghmc,tusla λ=5e-4,1e-3,2e-3,5e-3 horizon=250
  tsghmc run -m experiment=stability hydra/launcher=joblib
  tsghmc run -m experiment=leaderboard problem=banana

Common keys:
  problem, algorithm, hparams, experiment    files of conf/; `tsghmc list` shows them
  λ γ β r m                                  step size, friction, inverse temperature and the taming's two
                                             constants; also lambda=, gamma=, beta=
  hparams.taming_level                       L: higher has less bias and less stability
  chains, iterations, horizon, seed, init    the size and the start of the run
  precondition=dense                         precondition by what a warm-up finds
  reference=FILE                             trusted draws, to measure a sampler's error by
  rmse.enabled=false, report=false           skip the RMSE ladder, or the figures
  study.against=KEY                          the swept number that slopes are fitted against
  figure.width, figure.title, figure.labels  figures for a paper; also figure.style and figure.slopes
  out=DIR                                    the result folder

Options:
  -m, --multirun       sweep over every combination of the values given as A,B,…{_SETTINGS_OPTIONS}""",
    "reproduce": """[PROBLEM…] [KEY=VALUE…]
Run the paper's experiments, and judge its figures and claims.

  tsghmc reproduce
  tsghmc reproduce newsvendor cvar chains=2000

PROBLEM is logistic, logistic_variance_4, artificial, newsvendor, cvar, risk_allocation or regression.
chains=N sets the pool from which sets of the paper's size are drawn.""",
    "solve": f"""[-m] problem=NAME problem.data=FILE [KEY=VALUE…]
Answer a question about your own data or model, in its units, with no tuning.

  tsghmc solve problem=cvar problem.data=claims.csv problem.columns=[Total] problem.level=0.99
  tsghmc solve problem=risk_allocation problem.data=prices.csv problem.values=prices
  tsghmc solve problem=newsvendor problem.data=demand.csv problem.holding=0.2 problem.shortage=0.7
  tsghmc solve problem=newsvendor problem.data=days.csv problem.target=sold problem.holding=0.2 problem.shortage=0.7
  tsghmc solve problem=logistic problem.data=patients.csv problem.target=outcome
  tsghmc solve problem=network problem.data=mixes.csv problem.target=strength
  tsghmc solve problem=numpyro problem.file=model.py problem.data=data.json
  tsghmc solve problem=custom problem.file=loss.py problem.data=rows.csv
  tsghmc solve -m problem=cvar problem.data=claims.csv problem.level=0.9,0.95,0.99

The file is CSV, TSV or xlsx, up to 1 GB. The exit code is 3 if the answer failed its checks.

Options:
  -m, --multirun       answer for every combination of the values given as A,B,…{_SETTINGS_OPTIONS}""",
    "predict": """DIR FILE [sites=NAME] [out=DIR]
Score new rows by the result of a solve.

  tsghmc predict outputs/2026-01-15/09-30-00 new_patients.csv

DIR holds networks, a NumPyro model, a logistic regression or an ordering rule.
FILE needs the same columns, in any order.
sites=[mu,y] chooses among a NumPyro model's observed and deterministic sites.""",
    "check": f"""[KEY=VALUE…]
Test a problem's gradients and settings before a long run.

  tsghmc check problem=custom problem.file=model.py λ=0.01

It takes the keys of `tsghmc run`. The exit code is 3 if a gradient is wrong.

Options:{_SETTINGS_OPTIONS}""",
    "report": """DIR… [out=DIR] [figure.KEY=VALUE…] [study.against=KEY]
Make tables, figures and the report again from stored results.

One folder is reported in place, even if it is an unfinished sweep or one job of a sweep.
Several folders are compared in a new one.

  tsghmc report steps figure.width=3.3 figure.title= figure.slopes=[1,2] figure.labels.tsghmc=Ours""",
    "resume": """DIR [threads=N] [hydra/launcher=NAME]
Finish an interrupted run or sweep, with the same numbers as an unbroken one.""",
    "runs": """[FOLDER] [KEY=VALUE…]
List the results below a folder, with their status and main measure.

  tsghmc runs
  tsghmc runs outputs problem=quartic λ=0.01,0.02 status=ok

FOLDER is outputs unless you name one. A filter takes any setting, or status, kind, measure, date or command.""",
    "list": """[--config-dir DIR]
Show the problems, algorithms, presets and experiments.""",
}


def help_text(command: str | None) -> str:
    if command:
        return f"Usage: tsghmc {command} " + _TEXTS[command].replace("\n", "\n\n", 1)
    lines = "\n".join(f"  {name:<11}{text.splitlines()[1]}" for name, text in _TEXTS.items())
    return f"""tsghmc: experiments with tamed stochastic gradient Hamiltonian Monte Carlo

Usage: tsghmc COMMAND [KEY=VALUE…]

{lines}

`tsghmc COMMAND --help` has examples, and `tsghmc --version` the version.
Tab completion: eval "$(tsghmc --shell-completion install=bash)", or install=zsh, or install=fish.

Exit codes: 0 done, 1 a job failed, 2 bad input, 3 diverged or failed its checks, 130 interrupted."""
