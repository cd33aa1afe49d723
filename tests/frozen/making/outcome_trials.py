"""The trials of what 0.3.0 added: other types of outcome, visits, and arms that change by plan.

Each history is stored twice, once whole and once as far as its `yield`. Most do the same things
on both sides of the `yield`, so that each thing is both read from storage and done afresh.
"""

import json
from datetime import timedelta
from functools import partial

from tests.frozen import outside
from tests.frozen.making.recorder import START
from tests.frozen.making.robust_trials import BASELINE, SITES, WHY
from tests.frozen.making.trials import SEX, STEADY
from tests.support.redcap import GROUP, TOKEN
from tests.support.redcap_visits import MONTH_3, MONTH_6, VISITS_DESIGN, VISITS_MAPPING

GRADES = ["0", "1", "2", "3"]
SCALE = {"type": "ordinal", "levels": GRADES, "better": "lower"}
COUNT = {"type": "count", "better": "lower"}
SURVIVAL = {"type": "time_to_event", "better": "longer"}
FIT = {"adult": True, "fit": True}
NURSE = {"On-Behalf-Of": "Ward nurse 12"}
RECORD_EVENTS = [
    "outcome.recorded",
    "outcome.corrected",
    "participant.corrected",
    "participant.withdrawn",
    "planned_events.reached",
]


def _create(trial, design, **settings):
    trial.create(STEADY, STEADY, design, stage_close="manual", **settings)


def _go_to(trial, day):
    """A replay begins on day 400. Forecasts need a trial that was busy shortly before then."""
    trial.call.move_to(START + timedelta(days=day))


def _enrol(trial, count):
    return [trial.enrol_one() for _ in range(count)]


def _record(trial, outcomes):
    trial.post("outcomes/batch", outcomes=outcomes)


def _subscribe(trial):
    hook = {"id": "records", "url": "https://tms.example/hook", "events": RECORD_EVENTS}
    trial.call("POST", f"{trial.path}/webhooks", 201, json=hook, varies=["secret"])


def _close(trial):
    trial.post("interims?dry_run=true", stage=trial.stage)
    trial.close()


def _finish(trial):
    trial.post("complete?dry_run=true", reason="Follow-up is over.")
    trial.complete(reason="Follow-up is over.")


def _read_so_far(trial, size_review):
    trial.get("interim-report/open")
    trial.get(f"size-review?{size_review}")
    trial.get("interim-report/closed?now=true")


def _grade(trial, people):
    """Everyone has both readouts and the harm. One in four lacks the outcome."""
    chance = trial.chance
    outcomes = []
    for at, person in enumerate(people):
        illness = chance.gauss(1.3 if person["arm"] == "zinc" else 1.9, 1)
        values = {
            "day_1": round(chance.gauss(illness, 0.5), 2),
            "day_7": min(max(round(chance.gauss(illness, 0.5)), 0), 3),
            "rash": int(chance.random() < 0.3),
        }
        if at % 4 != 3:
            values[None] = GRADES[min(max(round(illness), 0), 3)]
        for name, value in values.items():
            outcomes.append({"participant": person["id"], "outcome": name, "value": value})
        death = {"value": int(illness > 2), "days": chance.randint(1, 7)}
        outcomes.append({"participant": person["id"], "outcome": "death", **death})
    _record(trial, outcomes)


def _keep_the_records(trial, people):
    """Do all that sites and monitors do beside recording values."""
    deviant, cleared, corrected, dead, moved = people[:5]
    for person in (deviant, cleared):
        deviation = {"id": f"D{person['id']}", "participant": person["id"], "excludes": True}
        request = deviation | {"reason": "Took under half."}
        trial.call("POST", f"{trial.path}/deviations", 201, json=request, headers=NURSE)
    trial.correct("deviation", cleared["id"], id=f"D{cleared['id']}", retracted=True)
    trial.correct("outcome", corrected["id"], outcome="day_1", value=9, observed_at="2025-12-01")
    trial.correct("outcome", corrected["id"], outcome="day_1", value=9, clear_observed_at=True)
    trial.correct("retraction", corrected["id"], outcome="rash")
    trial.correct("status", dead["id"], status="died")
    trial.correct("site", moved["id"], site=SITES[moved["site"] == "north"])
    # The first correction of an outcome has been corrected in turn, so it is no harmless retry.
    del trial.repeatable["corrections/outcome"]
    counts = {"not_eligible": len(trial.people), "declined": 3, "other": 1}
    for site in SITES:
        trial.post("screening", site=site, criteria={"adult": 2}, **counts)


def _poll(trial, cursors):
    """A cursor holds part of a hash, so one that is made during a replay is not compared."""
    since = (START + timedelta(days=400)).date()
    for route, cursor in cursors.items():
        trial.get(f"{route}cursor={cursor}", varies=["resume"])
        trial.get(f"{route}since={since}T00:00:00Z", varies=["resume"])


def graded(trial):
    """A scale with readouts and secondary outcomes, whose interims wait equally for everyone."""
    readouts = {
        "day_1": {"type": "continuous", "due_after_days": 1, "min": -9, "max": 9, "unit": "points"},
        "day_7": {"due_after_days": 7, "counts_after_days": 8},
    }
    design = {
        "baseline": BASELINE,
        "outcome": SCALE
        | {"due_after_days": 14, "counts_after_days": 16, "if_missing": "3", "readouts": readouts},
        "secondary": {
            "death": SURVIVAL | {"measure": "restricted_mean", "horizon_days": 5},
            "rash": {"type": "binary", "safety": True, "due_after_days": 7, "if_missing": 0},
        },
        "stages": [40, 10],
        "follow_up_stages": 1,
        "allocation": {"assignment": "balanced"},
        "analysis": {"stopping": {"spending": "haybittle_peto"}},
    }
    asked_at_first = {"adult": "Adult?", "local": "Lives nearby?"}
    _go_to(trial, 350)
    _create(trial, design, sites=SITES, eligibility=asked_at_first, recruitment_per_month=30)
    _subscribe(trial)
    trial.enrol_one(covariates={"age": None, "pain": None})
    _enrol(trial, 33)
    _go_to(trial, 375)
    _enrol(trial, 6)
    _go_to(trial, 389)
    _grade(trial, trial.people)
    _keep_the_records(trial, trial.people)
    _close(trial)
    trial.post("pause", site="south", **WHY)
    questions = {"adult": "Adult?", "fit": "Fit for treatment?"}
    trial.amend(add_secondary={"falls": COUNT | {"safety": True}}, eligibility=questions)
    cursors = {
        route: trial.get(f"{route}since=2025-01-01T00:00:00Z")["resume"]
        for route in ("participants?site=north&", "participants?site=south&", "audit?limit=1000&")
    }
    yield
    trial.post("participants", 409, **trial.newcomer() | {"site": "south", "eligibility": FIT})
    trial.post("resume", site="south")
    trial.enrol_one(covariates={"age": None, "pain": 50}, eligibility=FIT)
    for _ in range(9):
        trial.enrol_one(eligibility=FIT)
    _read_so_far(trial, "effect=2&power=0.8")
    _go_to(trial, 420)
    _grade(trial, trial.people[40:])
    _keep_the_records(trial, trial.people[40:])
    falls = "participant,falls,falls_days,ward\n001,2,30,A\n002,0,28,B\n003,1,30,A\n"
    for query in ("?dry_run=true", ""):
        trial.call("POST", f"{trial.path}/imports/outcomes{query}", upload=falls)
    _poll(trial, cursors)
    trial.get("overdue?outcome=rash")
    cursor = trial.get("screening?limit=1")["next"]
    trial.get(f"screening?cursor={cursor}")
    trial.get("deliveries?limit=1000", varies=["message_id"])
    _close(trial)
    _finish(trial)
    late = {"outcome": "falls", "value": 1, "days": 20, "observed_at": "2026-01-15"}
    trial.post("outcomes", 201, participant="007", **late)


def _follow(trial, people, days):
    """Report each person's event, or that there was none in so many days."""
    outcomes = []
    for person in people:
        name = person["id"]
        mean_wait = 90 if person["arm"] == "zinc" else 40
        wait = trial.values.setdefault(name, 1 + int(trial.chance.expovariate(1 / mean_wait)))
        outcomes.append({"participant": name, "value": int(wait <= days), "days": min(wait, days)})
    _record(trial, outcomes)


def survival(trial, follow_up):
    """A time to an event, with looks, that is sized by its number of events."""
    outcome = {"planned_events": 24, "follow_up": follow_up, "contact_every_days": 30}
    design = {
        "factors": SEX,
        "outcome": SURVIVAL | outcome,
        "stages": [32, 8],
        "follow_up_stages": 1,
        "allocation": {"objective": "equal", "assignment": "balanced"},
        "analysis": {"stopping": {"spending": "obrien_fleming"}},
    }
    _go_to(trial, 340)
    _create(trial, design, recruitment_per_month=15)
    _subscribe(trial)
    first = _enrol(trial, 32)
    _go_to(trial, 360)
    _follow(trial, first, 20)
    _go_to(trial, 390)
    _follow(trial, first[4:], 45)
    _close(trial)
    _enrol(trial, 4)
    yield
    _read_so_far(trial, "effect=0.5&follow_up_days=120")
    trial.amend(planned_events=26)
    _enrol(trial, 4)
    _go_to(trial, 450)
    _follow(trial, first, 100)
    _follow(trial, trial.people[32:-1], 40)
    last = trial.people[-1]["id"]
    trial.post("outcomes", 201, participant=last, value=0, date="2026-03-01")
    trial.post("outcomes", 409, participant=last, value=1, days=2)
    trial.correct("outcome", trial.people[-2]["id"], value=1, date="2026-02-20")
    trial.get("deliveries?limit=1000", varies=["message_id"])
    _close(trial)
    _finish(trial)


def _count(trial, people, days):
    outcomes = []
    for person in people:
        name = person["id"]
        more = trial.chance.randint(0, 1 if person["arm"] == "zinc" else 3)
        trial.values[name] = trial.values.get(name, 0) + more
        outcomes.append({"participant": name, "value": trial.values[name], "days": days})
    _record(trial, outcomes)


def _restore_with_reports(trial, people, days):
    """A lost report and a lost correction were entered again before the list was taken in."""
    reported, corrected = (person["id"] for person in people)
    stage = trial.stage
    trial.post("restore", reason=f"The disk failed in stage {stage}.")
    report = {"participant": reported, "value": trial.values[reported], "days": days}
    trial.post("outcomes", 201, **report)
    trial.correct("status", corrected, status="lost_to_follow_up")
    lost = {
        "outcomes": [report | {"stage": stage}],
        "corrections": [{"participant": corrected, "stage": stage}],
        "closings": [{"stage": stage, "closed_at": (START + timedelta(300 + days)).isoformat()}],
    }
    trial.post("lost-entries", reason="From the sites' notes.", stage=stage + 1, **lost)
    trial.post("resume")
    trial.stage += 1


def counted(trial):
    """A count that was taken over from a file with times in weeks, and then restored twice."""
    design = {
        "outcome": COUNT | {"due_after_days": 120},
        "secondary": {"relief": SCALE | {"measure": "win_odds"}},
        "stages": [24, 8],
        "follow_up_stages": 2,
    }
    _go_to(trial, 300)
    trial.plan(STEADY, STEADY, design, stage_close="manual")
    rows = ["participant,arm,stage,value,time,delay,relief,relief_delay,excluded_per_protocol"]
    for at in range(24):
        person = trial.newcomer() | {"arm": ("placebo", "zinc")[at % 2]}
        trial.people.append(person)
        events = trial.chance.randint(0, 3 - at % 2)
        trial.values[person["id"]] = events
        relief = trial.chance.choice(GRADES)
        excluded = "yes" if at == 5 else "no"
        rows.append(f"{person['id']},{person['arm']},1,{events},4,0,{relief},0,{excluded}")
    file = {"upload": "\n".join(rows), "form": {"trial": json.dumps(trial.protocol)}}
    trial.call("POST", "/v1/imports/trial?time_unit=weeks", 201, **file)
    _go_to(trial, 360)
    _restore_with_reports(trial, trial.people[:2], 50)
    _enrol(trial, 8)
    _go_to(trial, 395)
    _count(trial, trial.people[2:], 35)
    yield
    trial.call("POST", "/v1/imports/trial?time_unit=weeks", 200, **file)
    _read_so_far(trial, "effect=0.6")
    _go_to(trial, 430)
    _restore_with_reports(trial, trial.people[2:4], 120)
    _count(trial, trial.people[4:], 63)
    upload = "participant,value,time\n005,9,10\n"
    trial.call("POST", f"{trial.path}/imports/outcomes?time_unit=weeks", upload=upload)
    _close(trial)
    _finish(trial)


def _fail_in_turn(trial, count):
    """So many in every six of an arm's people fail, which leaves nothing to luck."""
    failures = {"placebo": 3, "zinc": 1, "iron": 4, "copper": 2}
    outcomes = []
    for person in _enrol(trial, count):
        earlier = sum(other["arm"] == person["arm"] for other in trial.people[: person["sequence"]])
        failed = earlier * 5 % 6 < failures[person["arm"]]
        outcomes.append({"participant": person["id"], "value": int(failed)})
    _record(trial, outcomes)


def rearmed(trial):
    """A risk ratio. It is frozen with a drop due, which is then confirmed, and an arm is added."""
    stopping = {"spending": "obrien_fleming", "futility_from": 0.2, "drop_futile_arms": True}
    design = {
        "arms": ["placebo", "zinc", "iron"],
        "outcome": {"type": "binary", "better": "lower", "measure": "risk_ratio"},
        "stages": [36, 12, 30],
        "allocation": {"objective": "equal", "assignment": "blocks", "block_sizes": [3]},
        "analysis": {"planned_arms": 4, "stopping": stopping},
    }
    _go_to(trial, 390)
    _create(trial, design)
    _fail_in_turn(trial, 36)
    _close(trial)
    _fail_in_turn(trial, 3)
    yield
    trial.amend(drop_arms=["iron"])
    _fail_in_turn(trial, 4)
    trial.amend(add_arm="copper", arm_label="Copper, 2 mg", arm_share=2)
    _fail_in_turn(trial, 12)
    _read_so_far(trial, "effect=0.5")
    trial.get("amendments")
    _finish(trial)


def _handle_kits(trial, first):
    """The site `south` has a kit for only one person, who then needs another."""
    kits = [
        {"code": f"K{first + at}", "arm": ("placebo", "zinc")[at % 2], "site": SITES[at >= 14]}
        for at in range(16)
    ]
    kits[0]["status"] = "quarantined"
    trial.post("kits", 201, kits=kits)
    held, freed, dated = ([kit["code"]] for kit in kits[1:4])
    trial.post("kits/quarantine", codes=[*held, *freed], **WHY)
    trial.post("kits/release", codes=freed, **WHY)
    trial.post("kits/expiry", codes=dated, expires_on="2199-12-31")
    for _ in range(3):
        trial.enrol_one(site="north")
    person = trial.enrol_one(site="south")
    [spare] = {kit["code"] for kit in kits[14:]} - {person["kit"]}
    trial.post("kits/damage", codes=[spare], **WHY)
    trial.post("kits/replacements", 409, participant=person["id"], kit=person["kit"], **WHY)


def unmeasured(trial):
    """It only randomizes, blinded and with kits."""
    design = {"outcome": {"type": "none"}, "stages": [4, 4]}
    _go_to(trial, 390)
    _create(trial, design, sites=SITES, blinded=True, kits=True)
    _handle_kits(trial, 100)
    # Only one of the two sites sends its counts.
    trial.post("screening", site="north", not_eligible=2, declined=1, other=0)
    _close(trial)
    for action in ("pause", "resume", "pause"):
        trial.post(action, site="north")
    yield
    for route in ("stock", "kits"):
        trial.get(route)
    trial.get("size-review?effect=1", 409)
    trial.post("resume", site="north")
    _handle_kits(trial, 200)
    trial.call("POST", f"{trial.path}/imports/kits", upload="code,arm\nK300,zinc\nK301,placebo\n")
    _finish(trial)


def visits_linked(trial):
    """To a REDCap project with visits, which give readouts and reports of follow-up."""
    followed = {"falls": COUNT, "death": SURVIVAL, "relapse": SURVIVAL}
    design = VISITS_DESIGN | {
        "factors": SEX,
        "secondary": VISITS_DESIGN["secondary"]
        | followed
        | {"unlinked": SURVIVAL | {"better": "shorter"}},
        "stages": [4, 4],
    }
    visits = {"events": [MONTH_3, MONTH_6]}
    status = {"field": "alive", "codes": {"1": "event", "2": "censored"}, **visits}
    not_pregnant = {"field": "pregnant", "codes": {"0": "yes", "1": "no"}}
    mapping = VISITS_MAPPING | {
        "site": {"field": GROUP},
        "eligibility": {
            "not_pregnant": not_pregnant | {"blank": "yes", "blank_if": {"sex": ["1"]}}
        },
        "secondary": VISITS_MAPPING["secondary"]
        | {
            "falls": {"field": "falls", "days": "days_followed", **visits},
            "death": status | {"event_date": "died_on", "last_contact": "seen_on"},
            "relapse": status | {"date": "seen_on"},
        },
    }
    link = {"url": outside.VISITS_REDCAP, "token": TOKEN, "mapping": mapping}
    settings = {"sites": [*SITES, "east"], "eligibility": {"not_pregnant": "Not pregnant?"}}
    trial.create(STEADY, STEADY, design, **settings)
    trial.call("POST", f"{trial.path}/redcap", 201, json=link)
    trial.post("redcap/reads")
    _go_to(trial, 100)
    trial.post("redcap", **link | {"token": outside.SOON})
    trial.post("redcap/reads")
    yield
    for query in ("?dry_run=true", ""):
        trial.post(f"redcap{query}", **link | {"token": outside.LATER})
    trial.post("redcap/reads")
    for route in ("redcap", "redcap/findings", "participants"):
        trial.get(route)
    trial.complete(reason="Enough.")


def _to_the_end(history):
    def script(trial):
        for _ in history(trial):
            pass
        trial.loaded_on_day = 500
        yield

    return script


SCRIPTS = {
    "graded-complete": _to_the_end(graded),
    "graded-running": graded,
    "survival-complete": _to_the_end(partial(survival, follow_up="until_told")),
    "survival-running": partial(survival, follow_up="last_contact"),
    "counted-complete": _to_the_end(counted),
    "counted-running": counted,
    "rearmed-complete": _to_the_end(rearmed),
    "rearmed-running": rearmed,
    "unmeasured-complete": _to_the_end(unmeasured),
    "unmeasured-running": unmeasured,
    "visits-linked": visits_linked,
}
