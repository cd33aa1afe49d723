"""What is asked of every trial when it has been loaded, and when it has been carried on."""

_ALL = "?limit=1000"


def read_as_stored(trial):
    """Gives its status. The trail comes first, before reads have added to it."""
    trial.get(f"audit{_ALL}")
    state = trial.get()
    trial.get(f"verification?hash={state['commitment']}")
    for route in (f"participants{_ALL}", "participants/001", "export.csv", "interims"):
        trial.get(route)
    for stage in range(1, state["stage"]):
        trial.get(f"interims/{stage}/inputs")
    for route in ("allocation", "overdue", "interim-report/open", "interim-report/closed"):
        trial.get(route)
    for route, body in dict(trial.repeatable).items():
        trial.post(route, **body)
    trial.call("POST", "/v1/trials", json=trial.protocol)
    return state["status"]


def read_results(trial):
    for route in ("report", "supplement", "interims", "export.csv", "verification"):
        trial.get(route)
