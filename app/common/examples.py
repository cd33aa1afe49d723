"""The values that prefill the API's examples. They are the paper's case with two strata."""

from typing import Any

TRIAL = "practice"
PARTICIPANT = "001"
DESIGN = {
    "arms": ["usual_care", "cash"],
    "factors": {"sex": ["F", "M"]},
    "outcome": {"type": "continuous", "better": "lower"},
    "stages": [100, 100, 100, 100],
    "allocation": {"method": "robust", "assignment": "balanced"},
}
SPARE_KIT = "5310"
KITS = [
    {"code": "4821", "arm": "usual_care", "site": "north", "expires_on": "2099-12-31"},
    {"code": "7305", "arm": "cash", "site": "north"},
    {"code": "9052", "arm": "usual_care", "site": "south"},
    {"code": "3178", "arm": "cash", "site": "south"},
    {"code": SPARE_KIT, "arm": "cash"},
]
SCENARIO: dict[str, Any] = {
    "strata": [
        {
            "covariates": {"sex": "F"},
            "share": 0.64,
            "arms": {
                "usual_care": {"mean": 2.98, "sd": 2.06, "delay": [0.63, 0.18, 0.05, 0.02]},
                "cash": {"mean": 2.5, "sd": 0.36, "delay": [0.64, 0.18, 0.07, 0.03]},
            },
        },
        {
            "covariates": {"sex": "M"},
            "share": 0.36,
            "arms": {
                "usual_care": {"mean": 2.72, "sd": 0.31, "delay": [0.54, 0.11, 0.21, 0.01]},
                "cash": {"mean": 2.47, "sd": 0.82, "delay": [0.55, 0.23, 0.1, 0.02]},
            },
        },
    ]
}
