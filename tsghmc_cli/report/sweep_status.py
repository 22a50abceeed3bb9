"""How a sweep's jobs ended, and what they had to say, in as few sentences as will do."""

import re
from collections import Counter
from typing import NamedTuple

from tsghmc_cli.messages import listed
from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.page import Page
from tsghmc_cli.results.summary import Status

_MOST_DAMAGED_JOBS = 50
_MOST_ERRORS = 20
_MOST_JOBS_NAMED = 8
_NUMBER = re.compile(r"-?\d[\d.,e+-]*")
_CAUSE = re.compile(r"likely cause is [^,]*")  # messages that blame different things are never merged
_COMPARED_CHARACTERS = 60  # two messages that begin alike for this long are of one kind


class _Message(NamedTuple):
    member: Member
    text: str


def add_statuses(members: list[Member], page: Page) -> None:
    """Count the jobs by status, and warn of those that are unfinished, damaged or failed."""
    counts = Counter(member.status for member in members)
    tally = ", ".join(f"{count} {status.value}" for status, count in counts.items())
    page.findings.append(f"{len(members)} {'job' if len(members) == 1 else 'jobs'}: {tally}.")
    if biased := [member for member in members if member.summary.biased and not member.study.trials]:
        page.findings.append(f"{_name_jobs(biased)} gave biased draws.")

    if unfinished := counts[Status.INTERRUPTED]:
        page.warnings.append(f"Jobs that have not finished: {unfinished}. `tsghmc resume` on their sweep runs them.")

    damaged = [member for member in members if member.damage]
    for member in damaged[:_MOST_DAMAGED_JOBS]:
        page.warnings.append(f"Job {member.number}: {member.damage}")

    failed = [member for member in members if member.summary.error]
    for group in joined.grouped(failed, lambda member: member.summary.error)[:_MOST_ERRORS]:
        page.warnings.append(f"{_name_jobs(group)} failed: {group[0].summary.error}")


def add_job_messages(members: list[Member], page: Page) -> None:
    """Pass on the jobs' own warnings and notes. A named experiment speaks for its jobs, so theirs are left out."""
    plain = [member for member in members if member.study.analysis is None]
    page.warnings += _merged([_Message(member, text) for member in plain for text in member.summary.warnings])
    page.notes += _merged([_Message(member, text) for member in plain for text in member.summary.notes])


def _merged(messages: list[_Message]) -> list[str]:
    """Messages that differ only in their figures are said once."""
    by_wording: dict[str, list[_Message]] = {}
    for message in messages:
        cause = _CAUSE.findall(message.text)
        wording = _NUMBER.sub("", message.text)[:_COMPARED_CHARACTERS] + "".join(cause)
        by_wording.setdefault(wording, []).append(message)
    return [_said_once(alike) for alike in by_wording.values()]


def _said_once(alike: list[_Message]) -> str:
    """The first of the messages, under the numbers of all their jobs."""
    first = alike[0]
    jobs = _name_jobs([message.member for message in alike])
    if any(message.text != first.text for message in alike):
        return f"{jobs} (figures of job {first.member.number}): {first.text}"
    return f"{jobs}: {first.text}"


def _name_jobs(members: list[Member]) -> str:
    """Such as "Job 3" or "Jobs 3, 4"."""
    noun = "Jobs" if len(members) > 1 else "Job"
    return f"{noun} {listed((member.number for member in members), _MOST_JOBS_NAMED)}"
