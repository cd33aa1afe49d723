"""Drawing the next participant's arm. Nothing is stored until their enrolment is applied."""

from app.stats.design.covariates import Profile
from app.storage.ledger.assigning import chances_under, groups_of
from app.storage.ledger.draw import Draw, as_stored, random_number
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.person import Person


def next_draw(ledger: Ledger, profile: Profile, seed: str) -> Draw:
    """What this seed gives the next participant, if they have these covariates."""
    state, chances = ledger.state, ledger.targets(profile.stratum)
    if (rule := state.rule).remembers:
        memory = ledger.memory(groups_of(rule, state.stage, profile))
        chances = as_stored(tuple(chances_under(rule, [chances], [memory])[0].tolist()))
    return Draw(chances, random_number(seed, state.enrolled + 1))


def randomized(ledger: Ledger, participant_id: str, site: str | None, profile: Profile) -> Person:
    state, drawn = ledger.state, next_draw(ledger, profile, ledger.state.seed_list[-1])
    placed = state.enrolled + 1, participant_id, site, state.stage, profile
    person = Person.undrawn(*placed, drawn.arm, "randomized", ledger.now)
    person.keep_draw(drawn)
    return person
