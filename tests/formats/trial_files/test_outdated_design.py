"""An export that is read with its trial's design from before an amendment."""

from datetime import UTC, datetime

import pytest

from app.common.errors import InvalidInput
from app.formats.cells.options import ParticipantOptions
from app.formats.trial_files.participants import read_participants
from tests.stats.results.trials import make_design

HEADER = "sequence,stages_closed,stage,arm,value,delay," + ",".join(
    f"stage_probability_{arm}" for arm in "abc"
)
ADDED = ["1,1,1,a,1,0,0.5,0.5,", "2,1,2,c,1,0,0.4,0.3,0.3"]
DROPPED = ["1,1,1,b,1,0,0.4,0.3,0.3", "2,1,2,c,1,0,0.5,,0.5"]


def read(rows, arms, **options):
    design = make_design(arms=list(arms), factors={}, stages=[9, 9], follow_up_stages=0)
    data = "\n".join([HEADER, *rows]).encode()
    given = ParticipantOptions.checked(options)
    return read_participants(data, design, given, need_ids=False, now=datetime.now(UTC))


@pytest.mark.parametrize(
    ("rows", "arms", "sign"),
    [
        (ADDED, "ab", "has arms that the design lacks: 'c'"),
        (DROPPED, "abc", "has stages without 'b'"),
        (["1,2,3,a,1,0,,,", "2,2,3,b,1,0,,,"], "ab", "enrols until stage 3"),
        (["1,4,1,a,1,0,,,", "2,4,1,b,1,0,,,"], "ab", "has closed stage 4"),
    ],
)
def test_the_one_mistake_asks_for_the_design_as_it_now_stands(rows, arms, sign):
    with pytest.raises(InvalidInput) as refusal:
        read(rows, arms)
    [mistake] = refusal.value.mistakes
    assert "as it now stands" in mistake.detail
    assert sign in mistake.detail


@pytest.mark.parametrize(
    ("row", "column"),
    [("2,1,1,bb,1,0,,,", "arm"), ("2,1,9,b,1,0,,,", "stage"), ("2,9,1,b,1,0,,,", "stages_closed")],
)
def test_a_slip_in_one_cell_keeps_its_own_message(row, column):
    with pytest.raises(InvalidInput) as refusal:
        read(["1,1,1,a,1,0,,,", row], "ab")
    assert [(mistake.row, mistake.column) for mistake in refusal.value.mistakes] == [(3, column)]


def test_an_arm_can_still_be_left_out_on_purpose():
    assert len(read(ADDED, "ab", where=["arm=a"]).rows) == 1
