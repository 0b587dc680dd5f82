"""Ray's Jobs API, spoken over its one HTTP port and without importing Ray."""

from abmfit.cluster.jobs.client import JobInfo, Jobs, open_jobs
from abmfit.cluster.jobs.package import Package

__all__ = ["JobInfo", "Jobs", "Package", "open_jobs"]
