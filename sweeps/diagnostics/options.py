"""The `[diagnose]` table."""

from typing import Any

from pydantic import Field

from abmfit.sweeps.options import MOST_PERIODS, Options


class DiagnoseOptions(Options):
    """Stationarity, ergodicity and moment functions, at one point."""

    at: dict[str, Any] = {}
    """The point. Other parameters take the model's default, or else the middle of their range."""
    length: int | None = Field(default=None, ge=100, le=MOST_PERIODS)
    """Periods in each run. By default 10,000, and four times that if a summary has not settled."""
    tests: int = Field(default=40, ge=20, le=1000)
    """How often each test is repeated, each time on another run."""
    points: int = Field(default=15, ge=0, le=10**4)
    """Values of each parameter in its moment functions, or 0 for none."""
