"""The base of every table of options in a study."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Frozen and validated. A validator raises `ValueError` with the cause and the fix."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
