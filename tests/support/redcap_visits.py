"""A longitudinal REDCap project with three visits, and a trial with readouts that reads it."""

from tests.support.redcap import DICTIONARY, MAPPING, READY, StandIn, field

BASELINE = "baseline_arm_1"
WEEK_6 = "week_6_arm_1"
MONTH_3 = "month_3_arm_1"
MONTH_6 = "month_6_arm_1"

VISITS_DESIGN = {
    "outcome": {
        "type": "continuous",
        "better": "lower",
        "readouts": {
            "week_6": {"name": "Pain at six weeks", "due_after_days": 42},
            "month_3": {"due_after_days": 91},
        },
    },
    "secondary": {
        "injury": {"type": "binary", "better": "lower", "name": "Injury", "safety": True}
    },
}
VISITS_MAPPING = MAPPING | {
    "event": BASELINE,
    "outcome": MAPPING["outcome"] | {"event": MONTH_6},
    "readouts": {
        "week_6": MAPPING["outcome"] | {"event": WEEK_6},
        "month_3": MAPPING["outcome"] | {"event": MONTH_3},
    },
    "secondary": {"injury": {"field": "injured", "event": MONTH_6}},
}


class VisitsProject(StandIn):
    def __init__(self):
        dictionary = [
            *DICTIONARY,
            field("ache", "follow_up", "radio", "1, None | 2, Mild | 3, Severe"),
            field("falls", "follow_up", validation="integer"),
            field("injured", "harms", "yesno"),
        ]
        forms = [(BASELINE, "screening"), (BASELINE, "allocation"), (MONTH_6, "harms")]
        forms += [(event, "follow_up") for event in (WEEK_6, MONTH_3, MONTH_6)]
        by_event = [{"arm_num": 1, "unique_event_name": x, "form": form} for x, form in forms]
        super().__init__(dictionary, forms_by_event=by_event)

    def screen(self, record):
        self.save(record, READY, redcap_event_name=BASELINE)

    def visit(self, record, event, **values):
        """Save the values, and mark the visit's forms as complete unless they say otherwise."""
        complete = {"follow_up_complete": "2"}
        if event == MONTH_6:
            complete["harms_complete"] = "2"
        self.save(record, complete | values, redcap_event_name=event)
