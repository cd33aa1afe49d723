"""The levels of a scale in a file's cells."""

import pytest

from app.formats.trial_files.reconciling import reconcile
from tests.support.files import (
    design_with,
    noticed,
    outcomes,
    participants,
    places,
    refusal,
    trial,
    values,
    workbook,
)


def scale(*levels):
    return design_with(outcome={"type": "ordinal", "levels": levels, "better": "lower"})


def file_of(*cells):
    return "participant;value\n" + "".join(f"P{n};{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("levels", "cells", "positions"),
    [
        (["none", "mild", "severe"], ["None", " MILD", "severe", "", "NA"], [0, 1, 2, None, None]),
        (["1", "2", "3"], ["3", "3.0", "1,00", "2E0"], [2, 2, 0, 1]),
        (["0", "1.0", "1.5", "10"], ["0", "1", "1,5", "1.50", "10.0"], [0, 1, 2, 2, 3]),
        (["-", "+", "++"], ["'-", "+", "'++"], [0, 1, 2]),
    ],
)
def test_a_cell_holds_a_level(levels, cells, positions):
    assert list(values(file_of(*cells), scale(*levels)).values()) == positions


def test_a_number_cell_is_its_numeral():
    book = workbook(["participant", "value"], ["A", 3], ["B", 1.0])
    assert values(book, scale("1", "2", "3")) == {"A": 2, "B": 0}


@pytest.mark.parametrize("levels", [["1", "2", "3"], ["none", "mild", "severe"]])
def test_a_position_is_never_taken_for_a_level(levels):
    [mistake] = outcomes(file_of("0"), scale(*levels)).mistakes
    assert "`code=value:0=NAME`" in mistake.detail
    assert values(file_of("0"), scale(*levels), code=[f"value:0={levels[2]}"]) == {"P0": 2}


def test_a_level_that_is_also_a_missing_code_gets_a_notice_either_way():
    design = scale("NA", "low", "high")
    assert values(file_of("na", "N/A"), design) == {"P0": 0, "P1": None}
    assert noticed(outcomes(file_of("na"), design), "was read as the scale's level")
    assert values(file_of("NA"), design, missing=["NA"]) == {"P0": None}
    assert noticed(outcomes(file_of("NA"), design, missing=["NA"]), "though it is a level")
    assert noticed(outcomes(file_of("0"), scale("0", "1"), missing=["0"]), "though it is a level")


def test_someone_at_the_level_na_has_an_outcome_and_so_is_no_screen_failure():
    file = "participant,arm,value\nA,,NA\nB,aspirin,low\n"
    mistakes = refusal(participants, file, scale("NA", "low"), skip_unrandomized=True)
    assert places(mistakes) == [(2, "arm", "")]


def test_a_clash_with_the_stored_outcome_names_both_levels():
    file = outcomes(file_of("severe"), scale("none", "mild", "severe"))
    [mistake] = refusal(reconcile, file, trial("P0", stored={"P0": 1}))
    assert "holds 'severe'. P0 already has the outcome mild" in mistake.detail
