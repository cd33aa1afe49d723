"""Requests that do work for every participant."""

import httpx


def upload(api: httpx.Client, trial: str, people: int) -> None:
    rows = "".join(f"P{number},{number % 97 / 8}\n" for number in range(1, people + 1))
    files = {"file": ("outcomes.csv", f"participant,value\n{rows}")}
    reply = api.post(f"/v1/trials/{trial}/imports/outcomes", files=files)
    if reply.json().get("recorded") != people:
        raise RuntimeError(reply.text)


def verify(api: httpx.Client, trial: str) -> None:
    if difference := api.get(f"/v1/trials/{trial}/verification").json()["difference"]:
        raise RuntimeError(difference)
