"""A docs page of `##` sections that are written one at a time."""

import re


def write_section(page, opening, section):
    """In place of the one with the same title, or else at the end."""
    written = re.split(r"\n(?=## )", page.read_text())[1:] if page.exists() else []
    by_title = {each.partition("\n")[0]: each for each in [*written, section]}
    page.write_text("\n".join([opening, *by_title.values()]))
