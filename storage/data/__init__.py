"""Data in: files and frames become panels."""

from abmfit.storage.data.assemble import Columns, assemble
from abmfit.storage.data.panel import Panel
from abmfit.storage.data.read import read_table

__all__ = ["Columns", "Panel", "assemble", "read_table"]
