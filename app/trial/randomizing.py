"""Drawing the next participant's arm. Nothing is stored until their enrolment is applied."""

from app.stats.design.covariates import Profile
from app.trial.assigning import chances_under, groups_of
from app.trial.draw import Draw, as_stored, random_number
from app.trial.live import LiveTrial
from app.trial.person import Person


def next_draw(trial: LiveTrial, profile: Profile, seed: str) -> Draw:
    """Give the draw that this seed makes for the next participant, if they have this profile."""
    state = trial.state
    chances = trial.stages.targets(profile.stratum)
    if state.rule.remembers:
        memory = trial.memory(groups_of(state.rule, state.stage, profile))
        [under_rule] = chances_under(state.rule, [chances], [memory]).tolist()
        chances = as_stored(tuple(under_rule))
    return Draw(chances, random_number(seed, state.enrolled + 1))


def randomized(trial: LiveTrial, participant_id: str, site: str | None, profile: Profile) -> Person:
    """Give the next participant, with the arm that the trial's seed draws for them."""
    state = trial.state
    draw = next_draw(trial, profile, state.seed_list[-1])
    person = Person.undrawn(
        sequence=state.enrolled + 1,
        participant_id=participant_id,
        site=site,
        stage=state.stage,
        profile=profile,
        arm=draw.arm,
        origin="randomized",
        enrolled_at=trial.now,
    )
    person.keep_draw(draw)
    return person
