"""A stand-in for a simulator: it takes a steel bracket's design as options, and prints a report.

Run: python3 examples/bracket.py --width 30 --height 60 --section tube
or:  python3 examples/bracket.py --input FILE, where FILE has lines such as `width = 30`
"""

from argparse import ArgumentParser
from pathlib import Path

LENGTH, LOAD, DENSITY = 500.0, 4000.0, 7.85e-6  # in mm, N and kg/mm³
HOLLOW = {"bar": 0.0, "tube": 0.8}  # the hole's fraction of the width and of the height

parser = ArgumentParser(description=__doc__)
parser.add_argument("--width", type=float, default=30.0, help="in mm")
parser.add_argument("--height", type=float, default=60.0, help="in mm")
parser.add_argument("--section", choices=HOLLOW, default="bar")
parser.add_argument("--input", type=Path)
design = parser.parse_args()
if design.input:
    lines = [line for line in design.input.read_text().splitlines() if not line.startswith("#")]
    design = parser.parse_args([f"--{line.replace(' ', '')}" for line in lines])

hole = HOLLOW[design.section]
mass = DENSITY * LENGTH * design.width * design.height * (1 - hole**2)
stress = 6 * LOAD * LENGTH / (design.width * design.height**2 * (1 - hole**4))
print(f"Bracket, {design.width:g} x {design.height:g} mm, {design.section}")
print(f"mass = {mass:.6g} kg, stress = {stress:.6g} MPa")
