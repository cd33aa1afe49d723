"""The part of the amendment form that changes the eligibility questions."""

from collections import defaultdict
from itertools import count

from app.common.requests.text import fold
from app.console.fields import Field, Values
from app.features.trials.schemas import Trial
from app.trial.state import BEFORE_ENROLMENT_ENDS

_NAME = "eligibility"
_REMOVE_ALL = "remove_eligibility"


def eligibility_change_fields(trial: Trial) -> list[Field]:
    if trial.status not in BEFORE_ENROLMENT_ENDS:
        return []
    hint = "One a line, each a statement that must be true. Add, change or remove lines."
    present = "\n".join(_on_one_line(question) for question in trial.eligibility.values())
    fields = [Field(_NAME, "Eligibility questions", "lines", hint, optional=True, default=present)]
    if trial.eligibility:
        fields.append(Field(_REMOVE_ALL, "Remove every eligibility question", "tick"))
    return fields


def eligibility_in(trial: Trial, values: Values) -> dict[str, str] | None:
    """Give the whole new set of questions, or None if they stay as they are.

    A line that the trial has asked before keeps its name. Any other gets a name that is new, so
    that no answer to an old question can be taken for an answer to it.
    """
    if values.get(_REMOVE_ALL):
        return {}
    if not values.get(_NAME):
        return None
    known = trial.former_eligibility | trial.eligibility
    # Questions may share their words, so each line takes the next name that has them.
    names_by_line = defaultdict(list)
    for name in dict.fromkeys([*trial.eligibility, *reversed(trial.former_eligibility)]):
        names_by_line[_on_one_line(known[name])].append(name)
    taken = {fold(name) for name in known}
    numbered = (f"q{number}" for number in count(len(known) + 1))
    new_names = (name for name in numbered if name not in taken)

    questions: dict[str, str] = {}
    for line in map(_on_one_line, values[_NAME]):
        if names_by_line[line]:
            name = names_by_line[line].pop(0)
            questions[name] = known[name]
        elif line not in map(_on_one_line, questions.values()):
            questions[next(new_names)] = line
    return None if questions == trial.eligibility else questions


def _on_one_line(question: str) -> str:
    return " ".join(question.split())
