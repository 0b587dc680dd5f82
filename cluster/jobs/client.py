"""Starts, watches and stops jobs."""

import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any
from urllib.parse import quote
from uuid import uuid4

from abmfit.cluster.jobs.link import ANSWER_SECONDS, Link, RefusedError
from abmfit.cluster.jobs.package import Package
from abmfit.kernels.errors import InputError, RunError, suggest

_NAME = "abmfit_name"
_ERRAND = "abmfit-errand-"
"""Starts an errand's name. Its notes would not do: Ray may bring a deleted job back without them."""
_POLL_SECONDS, _FOLLOW_SECONDS = 0.1, 1.0


@dataclass(frozen=True)
class JobInfo:
    """One attempt at a job. Attempts share a name, and each has its own id in Ray."""

    name: str
    id: str
    state: str
    message: str
    started: float
    ended: float | None
    notes: Mapping[str, str]

    @classmethod
    def of(cls, details: Mapping[str, Any]) -> "JobInfo":
        notes, ended = details.get("metadata") or {}, details.get("end_time")
        return cls(
            notes.get(_NAME, details["submission_id"]),
            details["submission_id"],
            details["status"].lower(),
            details.get("message") or "",
            (details.get("start_time") or 0) / 1000,
            ended / 1000 if ended else None,
            notes,
        )

    @property
    def is_over(self) -> bool:
        return self.state not in ("pending", "running")


class Jobs:
    def __init__(self, link: Link) -> None:
        self._link, self.address = link, link.address

    def require_our_ray(self) -> None:
        """abmfit travels with a job, and runs on the cluster's Ray."""
        theirs, ours = self._link.ray_version, metadata.version("ray")
        if theirs.split(".")[:2] != ours.split(".")[:2]:
            raise InputError(
                f"Version mismatch: the cluster at {self.address} runs Ray {theirs}, and this "
                f"abmfit needs Ray {ours}. Install that on the cluster, or use its abmfit here."
            )

    def latest(self) -> dict[str, JobInfo]:
        """The last attempt at each job, oldest first."""
        return {job.name: job for job in self._attempts() if not job.name.startswith(_ERRAND)}

    def named(self, name: str) -> JobInfo:
        if name not in (known := self.latest()):
            raise InputError(f"{self.address} has no job {name!r}. {suggest(name, known)}")
        return known[name]

    def start(
        self,
        name: str,
        words: Sequence[str],
        *,
        library: Package,
        folder: Package,
        pip: Sequence[str],
        notes: Mapping[str, str],
    ) -> tuple[JobInfo, bool]:
        """The job, and whether this call started it. One that is under way is left alone."""
        earlier = [job for job in self._attempts() if job.name == name]
        if earlier and not earlier[-1].is_over:
            return earlier[-1], False
        # Ray refuses an id twice, so of two callers at once only one starts the attempt.
        number = 1 + max((int(job.id[len(name) + 1 :] or 1) for job in earlier), default=0)
        attempt = f"{name}-{number}" if earlier else name
        environment = {"py_modules": [self._upload(library)], "working_dir": self._upload(folder)}
        extra = {"pip": {"packages": list(pip)}} if pip else {}
        try:
            self._submit(attempt, words, environment | extra, {**notes, _NAME: name})
        except RefusedError as refusal:
            if "already exists" not in str(refusal):
                raise
            return self._info(attempt), False
        return self._info(attempt), True

    def stop(self, job: JobInfo) -> JobInfo:
        self._link.call("POST", f"{_path(job.id)}/stop")
        return self._await(job.id, ("pending", "running"))

    def log(self, job: JobInfo) -> str:
        if job.state == "pending":
            return ""
        return str(self._link.call("GET", f"{_path(job.id)}/logs")["logs"])

    def follow(self, job: JobInfo) -> Iterator[str]:
        """The log in pieces, until the job is over."""
        shown = 0
        while True:
            job = self._info(job.id)
            text = self.log(job)
            yield text[shown:]
            shown = max(shown, len(text))
            if job.is_over:
                return
            time.sleep(_FOLLOW_SECONDS)

    @contextmanager
    def errand(self, words: Sequence[str], library: Package) -> Iterator[Iterator[str]]:
        """A command's lines, as it prints them on the head. Leaving the block ends the command."""
        name = f"{_ERRAND}{uuid4().hex[:12]}"
        self._submit(name, words, {"py_modules": [self._upload(library)]}, {})
        try:
            if (job := self._await(name, ("pending",))).state == "failed":
                raise RunError(f"The head could not run abmfit: {job.message}")
            with closing(self._link.lines(f"{_path(name)}/logs/tail")) as lines:
                yield lines
        finally:
            with suppress(RunError):  # an errand that is not stopped ends by itself
                self.stop(self._info(name))
                self._link.call("DELETE", _path(name))

    def _attempts(self) -> list[JobInfo]:
        listed = self._link.call("GET", "/api/jobs/")
        jobs = (JobInfo.of(each) for each in listed if each.get("submission_id"))
        return sorted(jobs, key=lambda job: job.started)

    def _info(self, attempt: str) -> JobInfo:
        return JobInfo.of(self._link.call("GET", _path(attempt)))

    def _await(self, attempt: str, passing: Sequence[str]) -> JobInfo:
        deadline = time.monotonic() + ANSWER_SECONDS
        while (job := self._info(attempt)).state in passing:
            if time.monotonic() > deadline:
                raise RunError(f"{job.name} is still {job.state}. {job.message}")
            time.sleep(_POLL_SECONDS)
        return job

    def _upload(self, package: Package) -> str:
        path = f"/api/packages/gcs/{package.name}"
        try:
            self._link.call("GET", path)  # this also keeps the head from dropping it
        except RefusedError:
            self._link.call("PUT", path, package.archive)
        return f"gcs://{package.name}"

    def _submit(
        self,
        attempt: str,
        words: Sequence[str],
        environment: Mapping[str, Any],
        notes: Mapping[str, str],
    ) -> None:
        line = shlex.join(words)  # a shell reads it
        keys = {"submission_id": attempt, "entrypoint": line, "runtime_env": environment}
        self._link.call("POST", "/api/jobs/", keys | {"metadata": notes})


def _path(attempt: str) -> str:
    return f"/api/jobs/{quote(attempt, safe='')}"
