"""Plain requests to the Jobs API, independent of abmfit's client."""

import time

import requests


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)


def answer(address, token, path="", job=None):
    with requests.Session() as session:
        session.trust_env = False  # no proxy
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        url = f"{address}/api/jobs/{path}"
        return session.request("POST" if job else "GET", url, headers=headers, json=job, timeout=60)


def job_output(address, token, command, **options):
    sent = answer(address, token, job={"entrypoint": command, **options})
    assert sent.ok, sent.text
    name = sent.json()["submission_id"]
    until(lambda: answer(address, token, name).json()["status"] not in ("PENDING", "RUNNING"))
    output = answer(address, token, f"{name}/logs").json()["logs"]
    assert answer(address, token, name).json()["status"] == "SUCCEEDED", output
    return output
