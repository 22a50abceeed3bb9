"""The algorithms on one problem, each at its tuned settings, in the order of their errors on fresh seeds."""

from typing import Any

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined
from tsghmc_cli.report.experiments.leaderboard_entry import Entry, name_of
from tsghmc_cli.report.labels import MEASURE_NAMES, with_interval
from tsghmc_cli.report.member import Member
from tsghmc_cli.report.page import Grid
from tsghmc_cli.results.plan import RETEST, contender_of


class Ranking:
    def __init__(self, members: list[Member]) -> None:
        self.problem = members[0].swept.get("field") or members[0].problem
        self.file_suffix = members[0].file_suffix
        self.measure = joined.ranking_measure(members)
        self.measure_name = MEASURE_NAMES[self.measure]
        self.entries: list[Entry] = []  # the best first
        self.unranked: list[str] = []
        for jobs in joined.grouped(members, _contender):
            retests = [member for member in joined.with_results(jobs) if member.swept.get("stage") == RETEST]
            if any(member.has_measure(self.measure) for member in retests):
                self.entries.append(Entry(retests, jobs, self.measure))
            else:
                self.unranked.append(name_of(jobs[0]))
        self.entries.sort(key=lambda entry: entry.error.value)

    @classmethod
    def of_each_problem(cls, members: list[Member]) -> list["Ranking"]:
        return [
            cls(group)
            for group in joined.grouped(members, lambda each: (each.swept.get("field"), each.settings["problem"]))
        ]

    def grid(self) -> Grid:
        title = f"{self.problem}, on {len(self.entries[0].retests)} fresh seeds"
        header = ["rank", "algorithm", f"{self.measure_name} (95%)", "seconds", "tuned to"]
        rows = [
            [str(rank), entry.name, with_interval(entry.error), number(entry.seconds, 2), entry.settings_text]
            for rank, entry in enumerate(self.entries, start=1)
        ]
        return Grid(title, header, rows)

    def file_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "problem": self.problem,
                "rank": rank,
                "algorithm": entry.key,
                "step_size": entry.step_size,
                "measure": self.measure,
                "error": entry.error.value,
                "low": entry.error.low,
                "high": entry.error.high,
                "seconds": entry.seconds,
                "floor": entry.floor,
                "r_hat": entry.r_hat,
                "trials": entry.trials,
                "settings": " ".join(
                    f"{key}={'null' if value is None else value}" for key, value in entry.tuned.items()
                ),
            }
            for rank, entry in enumerate(self.entries, start=1)
        ]


def _contender(member: Member) -> Any:
    return contender_of(member.swept) if member.study.trials else member.algorithm
