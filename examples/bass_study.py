"""Reruns the Bass study of Delli Gatti et al. (section 7.3.4), with the book's figures beside ours."""

import tempfile
from pathlib import Path

import abmfit

STUDY = Path(__file__).with_name("bass_study.toml")
TABLE_7_1 = {  # coefficient and standard error, as printed
    "p": (-417.18, 11.25),
    "p^2": (2824.05, 125.46),
    "p^3": (7264.88, 410.95),
    "q": (-32.31, 2.64),
    "q^2": (28.86, 7.52),
    "q^3": (-14.66, 6.19),
    "links": (-0.41, 0.08),
    "links^2": (-0.02, 11.25),
    "links^3": (0.0003, 0.0001),
    "p * q": (107.44, 4.57),
    "p * links": (0.92, 0.12),
    "1": (30.86, 0.51),
}
EFFECTS = {"p": -0.11, "q": -0.087, "links": -0.02}

with tempfile.TemporaryDirectory() as folder:
    result = abmfit.sensitivity(STUDY, out=f"{folder}/metamodel")
    (time,) = result.summaries
    points = [result.at, *({**result.at, name: 1.2 * result.at[name]} for name in EFFECTS)]
    predicted = result.predict(points)[time]
    direct = abmfit.sweep(STUDY, sweep={"points": points}, runs=2000, out=f"{folder}/direct")
    simulated = direct.means[time]

print(
    f"Periods until half have adopted: {result.points:,} points of {result.runs} simulated runs.\n"
)
print(f"{'':12}{'book':>12}{'error':>10}{'ours':>12}{'error':>10}")
for term, (coefficient, error) in TABLE_7_1.items():
    ours = f"{result.coefficient[time][term]:12.5g}{result.standard_error[time][term]:10.3g}"
    print(f"{term:12}{coefficient:12g}{error:10g}{ours}")
print(f"{'adjusted R²':12}{0.84:12}{result.adjusted_r_squared[time]:22.2f}")
print("\nThe book's signs of p^3 and links^2, and its error of links^2, look misprinted.")

print(f"\n{'20% more':12}{'book':>12}{'metamodel':>12}{'simulated':>12}")
for place, (name, effect) in enumerate(EFFECTS.items(), 1):
    changes = (effect, predicted[place] / predicted[0] - 1, simulated[place] / simulated[0] - 1)
    print(f"{name:12}" + "".join(f"{change:12.1%}" for change in changes))
print(f"{'base time':24}{predicted[0]:12.2f}{simulated[0]:12.2f}")
for warning in result.warnings:
    print(f"Warning: {warning}")
