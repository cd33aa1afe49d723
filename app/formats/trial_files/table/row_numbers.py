"""Columns that number a file's rows or submissions, and could pass for its ids."""

import re
from collections.abc import Sequence

from app.formats.cells.codes import code_key, loosely

# A blank heading is R's or pandas'. Read and saved again, it is X, ...1, V1 or Unnamed: 0.
_OF_ROWS = re.compile(
    r"(x|v|f|var|column|level|unnamed:)?\d*|index|idx|obs|n|rn|#|no|nr|num|sn|sno|rownames?"
    r"|(row|line|seq|sequence|serial)(id|no|num|number)?"
)
_OF_SUBMISSIONS = re.compile(r"(response|respondent|submission|entry|instance)(id|no|number)?|uuid")
# The columns by which a form tool shows that `ID` is its own.
_FORM_TOOLS = (
    {"starttime", "completiontime"},
    {"startzeit", "fertigstellungszeit"},
    {"heurededébut", "heuredefin"},
    {"horadeinicio", "horadefinalización"},
    {"submitdate", "lastpage"},
    {"submissiontime", "uuid"},
)
_OF_PEOPLE = re.compile(
    r"(participant|subject|patient|person|record|study|trial|screening|enroll?ment"
    r"|^(subj|pat|pt|p|case|screen))(id|identifier|no|nr|num|number|code|#)\W*$"
    r"|^(subject|patient|usubjid|mrn)$"
)


def headed_as_counter(headings: Sequence[str], at: int) -> bool:
    return _of_submissions(headings, at) or bool(_OF_ROWS.fullmatch(loosely(headings[at])))


def is_counter(headings: Sequence[str], at: int, cells: Sequence[str]) -> bool:
    """Real ids may run 1, 2, 3 too, so that alone shows nothing."""
    if _of_submissions(headings, at):
        return True
    numbers = (code_key(cell) for cell in cells if cell)
    if headed_as_counter(headings, at):
        return all(map(str.isdecimal, numbers))
    of_people = [bool(_OF_PEOPLE.search(loosely(heading))) for heading in headings]
    return any(of_people) and not of_people[at] and _count_up(list(numbers))


def _of_submissions(headings: Sequence[str], at: int) -> bool:
    if loosely(headings[at]) != "id":
        return bool(_OF_SUBMISSIONS.fullmatch(loosely(headings[at])))
    present = set(map(loosely, headings))
    return headings[at].startswith("_") or any(marks <= present for marks in _FORM_TOOLS)


def _count_up(numbers: Sequence[str]) -> bool:
    first = 0 if "0" in numbers else 1
    return set(numbers) == set(map(str, range(first, first + len(numbers))))
