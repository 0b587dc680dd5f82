"""Stores results: a manifest, and tables of immutable Parquet parts that are also the checkpoint."""

from abmfit.storage.results.ledger import Ledger
from abmfit.storage.results.parts import Part, Tables
from abmfit.storage.results.store import Store

__all__ = ["Ledger", "Part", "Store", "Tables"]
