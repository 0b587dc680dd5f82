"""Finds a result's pictures, and saves them as files."""

import importlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abmfit.report.files import writing
from abmfit.report.picture import Picture
from abmfit.storage.results import Store


def pictures_of(store: Store, answer: Mapping[str, Any]) -> Iterator[Picture]:
    module = importlib.import_module(f"abmfit.report.pictures.{answer['analysis']}")
    yield from module.pictures(store, dict(answer))


def save_pictures(store: Store, answer: Mapping[str, Any], folder: Path) -> None:
    """Each as SVG and as PDF."""
    taken: set[str] = set()
    for picture in pictures_of(store, answer):
        stem = re.sub(r"[^\w-]+", "_", picture.name)[:60]  # it may hold a user's name for a summary
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        figure = picture.figure()
        with writing(folder / f"{stem}.svg") as file:
            file.write_text(figure.as_svg(), encoding="utf-8")
        with writing(folder / f"{stem}.pdf") as file:
            figure.savefig(file, metadata={"CreationDate": None})
