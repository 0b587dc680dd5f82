"""A built-in model that keeps a released fingerprint must keep the released numbers."""

import hashlib

import numpy as np
import pytest
from helpers import series

from abmfit.kernels.models import built_in

RELEASED = {
    "ar1": "2c3c0a3ab0f6be2476099846",
    "bass": "ef350bb6e043518851a78209",
    "brock_hommes": "17477ad083c78bd6ef5d2276",
    "el_farol": "230021da4bd99d1af3d21323",
    "reinforcement": "f64c0a8dd547f04c9e2b5ff9",
    "schelling": "fda927ea4cdea3c043cd952e",
    "weibull": "eb7b9347139110a21292c267",
    "zero_intelligence": "42df78e13e6c4ec1664c44a1",
    "zip_market": "d47063e88a4964cb99bfb662",
}
TWINS = {"buyers": [200.0, 200.0, 150.0, 90.0], "sellers": [100.0, 120.0, 100.0, 120.0, 100.0]}
CASES = [
    ("zip_market", {}, "a7f1f65c48e320ac"),
    ("zip_market", {"beta": 1.0, "margin": 0.0}, "e728b4f1d6cba02d"),
    ("zip_market", {"turns": 2, **TWINS}, "be33ce34d4ee59f0"),
    ("zero_intelligence", {}, "6689b278bd049be5"),
    ("zero_intelligence", {"variant": "free"}, "097ecf9b4ef56b8e"),
    ("zero_intelligence", {"variant": "anchored", "turns": 200}, "843ad582d8096a1a"),
    (
        "zero_intelligence",
        {"ceiling": 100.0, "turns": 5, **TWINS},
        "56a4bb3c58aed43d",
    ),  # equal asks
]


def digest(name, settings):
    runs = series(built_in(name), 8, length=300, **settings)
    prices = np.array([block["price"] for (block,) in runs], "<f8")
    return hashlib.sha256(prices.tobytes()).hexdigest()[:16]


def test_built_in_models_go_by_their_released_fingerprints():
    assert {name: built_in(name).fingerprint() for name in RELEASED} == RELEASED


@pytest.mark.parametrize(("name", "settings", "released"), CASES)
def test_a_retuned_model_gives_the_released_numbers(name, settings, released):
    assert digest(name, settings) == released
