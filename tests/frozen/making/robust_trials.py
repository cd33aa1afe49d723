"""More trials, as in trials.py: those of the `robust` method, with all that came with it."""

from tests.frozen import outside
from tests.frozen.making.conduct import Arm, by_name
from tests.frozen.making.trials import ERRATIC, PROMPT, SEX, STEADY
from tests.support.redcap import GROUP, MAPPING, TOKEN

SITES = ["north", "south"]
BASELINE = {
    "site": {"type": "site"},
    "age": {"levels": ["young", "old"]},
    "pain": {"type": "number"},
}
WHY = {"reason": "A slip."}
LINK = {
    "url": outside.REDCAP,
    "token": TOKEN,
    "mapping": MAPPING
    | {
        "site": {"field": GROUP},
        "covariates": {"sex": {"field": "sex"}, "pain": {"field": "pain"}},
    },
}


def _three_arms(trial):
    design = {
        "arms": ["placebo", "zinc", "iron"],
        "arm_labels": {"zinc": "Zinc, 20 mg"},
        "factors": SEX,
        "baseline": BASELINE,
        "outcome": {"type": "continuous", "better": "lower", "name": "Pain", "due_after_days": 1},
        "stages": [48, 15, 12, 9],
        "allocation": {"assignment": "balanced"},
        "analysis": {"stopping": {"spending": "obrien_fleming"}},
    }
    settings = {"sites": SITES, "stage_close": "manual", "recruitment_per_month": 20}
    trial.create(Arm(5, 1, PROMPT), Arm(4, 4, PROMPT), design, **settings)
    trial.run_stages(48)
    trial.enrol(6)
    trial.correct("site", "002", site=SITES[trial.people[1]["site"] == "north"])
    trial.amend(add_levels={"sex": ["X"], "age": ["very old"]}, follow_up_stages=1)
    trial.expect(trial.enrol_one(covariates={"sex": "X", "age": "very old", "pain": 71.5}))


def _drop_an_arm_and_finish(trial):
    trial.amend(drop_arm="iron", stages=[48, 15, 12, 9, 6])
    trial.run_stages(12, 9, 6)
    trial.get("amendments")
    trial.complete(reason="Follow-up is over.")


def amended(trial):
    _three_arms(trial)
    _drop_an_arm_and_finish(trial)
    yield


def amending(trial):
    _three_arms(trial)
    yield
    trial.correct("site", "003", site=SITES[trial.people[2]["site"] == "north"])
    _drop_an_arm_and_finish(trial)


def minimized(trial):
    design = {
        "baseline": BASELINE,
        "stages": [24, 20],
        "allocation": {"objective": "equal", "assignment": "minimization"},
        "analysis": {"margin": 0.2},
    }
    trial.create(Arm(0.6, None, PROMPT), Arm(0.7, None, PROMPT), design, sites=SITES)
    trial.enrol(24)
    trial.enrol(10)
    yield
    trial.enrol(10)
    trial.complete()


def fewest_failures(trial):
    allocation = {"method": "robust", "objective": "failures", "max_variance": 1.1}
    design = {"stages": [40, 16, 12], "allocation": allocation}
    trial.create(Arm(0.3, None, PROMPT), Arm(0.7, None, PROMPT), design, stage_close="manual")
    trial.run_stages(40, 16, 12)
    trial.complete()
    yield


def _supply(trial, first):
    codes = trial.chance.sample(range(first, first + 100), 60)
    kits = [
        {"code": f"K{code}", "arm": ["placebo", "zinc", "zinc"][at % 3], "site": SITES[at % 2]}
        | {"expires_on": "2199-12-31" if at > 1 else "2025-01-01"}
        for at, code in enumerate(codes)
    ]
    trial.post("kits", 201, kits=kits)
    upload = f"code,arm\nD{first},zinc\nE{first},placebo\n"
    trial.call("POST", f"{trial.path}/imports/kits", upload=upload)
    trial.post("kits/moves", codes=[f"D{first}"], site="north")
    trial.post("kits/damage", codes=[f"E{first}"], **WHY)
    trial.enrol(14)
    last = trial.people[-1]
    trial.post("kits/replacements", 201, participant=last["id"], kit=last["kit"], **WHY)


def _subscribe(trial, name):
    events = ["participant.enrolled", "stock.low", "stage.closed", "trial.completed"]
    hook = {"id": name, "url": "https://tms.example/hook", "events": events}
    person = {"id": f"{name}-mail", "address": f"{name}@unit.example", "events": events[2:]}
    trial.call("POST", f"{trial.path}/webhooks", 201, json=hook, varies=["secret"])
    trial.call("POST", f"{trial.path}/recipients", 201, json=person)


def kitted(trial):
    """Blinded, in blocks at 1:2, with kits, and with events that have not been sent yet."""
    allocation = {"objective": "fixed", "ratio": {"placebo": 1, "zinc": 2}, "assignment": "blocks"}
    design = {"baseline": {"site": {"type": "site"}}, "stages": [14, 14], "allocation": allocation}
    settings = {
        "blinded": True,
        "kits": True,
        "id_format": "999",
        "eligibility": {"adult": "Adult?"},
    }
    trial.create(STEADY, ERRATIC, design, sites=SITES, **settings)
    _subscribe(trial, "tms")
    _supply(trial, 100)
    trial.close()
    yield
    for route in ("stock", "kits", "kits.csv", "webhooks", "recipients", "deliveries"):
        trial.get(route)
    trial.post("participants?dry_run=true", **trial.newcomer())
    _subscribe(trial, "other")
    _supply(trial, 200)
    trial.post("deliveries/tests", 202, to="other")
    trial.post("deliveries/resends", 202, to="tms", number=1)
    for route in ("webhooks/tms", "recipients/tms-mail"):
        trial.call("DELETE", f"{trial.path}/{route}")
    trial.complete()
    trial.get("deliveries", varies=["message_id"])


def linked(trial):
    """To REDCap. It is frozen with findings open, and the project then moves on."""
    design = {"factors": SEX, "baseline": {"pain": {"type": "number"}}, "stages": [6, 10]}
    trial.create(STEADY, STEADY, design, sites=SITES)
    trial.call("POST", f"{trial.path}/redcap", 201, json=LINK)
    trial.post("redcap/reads")
    trial.post("redcap", **LINK | {"token": outside.SOON})
    trial.post("redcap/reads")
    yield
    trial.get("redcap")
    trial.get("redcap/findings")
    trial.post("redcap/reads")
    for query in ("?dry_run=true", ""):
        trial.post(f"redcap{query}", **LINK | {"token": outside.LATER})
    trial.post("redcap/reads")
    for found in trial.get("redcap/findings")["items"]:
        if found["kind"] != "problem":
            trial.post(
                "redcap/decisions", finding=found["id"], take=found["record"] == "001", **WHY
            )
    trial.post("redcap/removal")
    trial.complete(reason="Enough.")


SCRIPTS = by_name(amended, amending, minimized, fewest_failures, kitted, linked)
