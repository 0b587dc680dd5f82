"""A client for Ray's Jobs API that needs only its HTTP port, and does not import Ray."""

from abmfit.cluster.jobs.client import JobInfo, Jobs, open_jobs
from abmfit.cluster.jobs.package import Package

__all__ = ["JobInfo", "Jobs", "Package", "open_jobs"]
