"""Recognises counters: columns that number a file's rows or submissions, and could pass for ids."""

import re
from collections.abc import Sequence

from app.formats.cells.codes import code_key, loose_key

# A blank heading is R's or pandas'. Read and saved again, it is X, ...1, V1 or Unnamed: 0.
_ROW_HEADING = re.compile(
    r"(x|v|f|var|column|level|unnamed:)?\d*|index|idx|obs|n|rn|#|no|nr|num|sn|sno|rownames?"
    r"|(row|line|seq|sequence|serial)(id|no|num|number)?"
)
_SUBMISSION_HEADING = re.compile(
    r"(response|respondent|submission|entry|instance)(id|no|number)?|uuid"
)
# By each of these pairs of headings, a form tool shows that the column `ID` is its own.
_FORM_TOOL_HEADINGS = (
    {"starttime", "completiontime"},
    {"startzeit", "fertigstellungszeit"},
    {"heurededébut", "heuredefin"},
    {"horadeinicio", "horadefinalización"},
    {"submitdate", "lastpage"},
    {"submissiontime", "uuid"},
)
_PERSON_HEADING = re.compile(
    r"(participant|subject|patient|person|record|study|trial|screening|enroll?ment"
    r"|^(subj|pat|pt|p|case|screen))(id|identifier|no|nr|num|number|code|#)\W*$"
    r"|^(subject|patient|usubjid|mrn)$"
)


def is_headed_as_counter(headings: Sequence[str], position: int) -> bool:
    if _identifies_submissions(headings, position):
        return True
    return bool(_ROW_HEADING.fullmatch(loose_key(headings[position])))


def is_counter(headings: Sequence[str], position: int, cells: Sequence[str]) -> bool:
    """Say whether the column is a counter, going by the headings and by its cells."""
    if _identifies_submissions(headings, position):
        return True
    keys = (code_key(cell) for cell in cells if cell)
    if is_headed_as_counter(headings, position):
        return all(map(str.isdecimal, keys))
    # Real ids may run 1, 2, 3 too, so that counts only if another heading is more like the ids'.
    if _identifies_people(headings[position]):
        return False
    return any(_identifies_people(heading) for heading in headings) and _are_consecutive(list(keys))


def _identifies_people(heading: str) -> bool:
    return bool(_PERSON_HEADING.search(loose_key(heading)))


def _identifies_submissions(headings: Sequence[str], position: int) -> bool:
    heading = headings[position]
    if loose_key(heading) != "id":
        return bool(_SUBMISSION_HEADING.fullmatch(loose_key(heading)))
    if heading.startswith("_"):
        return True
    in_the_file = {loose_key(other) for other in headings}
    return any(pair <= in_the_file for pair in _FORM_TOOL_HEADINGS)


def _are_consecutive(numbers: Sequence[str]) -> bool:
    """Say whether the numbers, in any order, count up from 0 or from 1."""
    first = 0 if "0" in numbers else 1
    return set(numbers) == {str(number) for number in range(first, first + len(numbers))}
