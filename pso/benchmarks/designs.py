"""Four engineering design problems. Each returns a row per point: the cost, then constraints ≤ 0.

Published versions of these problems differ. The catalogue gives the optima of the versions here.
"""

import numpy as np

from pso.types import Array


def pressure_vessel(x: Array) -> Array:
    """The cost of a cylindrical vessel, with limits on its two thicknesses and its volume."""
    shell, head, radius, length = x.T
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = np.pi * radius**2 * length + 4 * np.pi * radius**3 / 3
    constraints = 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000
    return np.column_stack([cost, *constraints])


def welded_beam(x: Array) -> Array:
    """The cost of a welded beam, with limits on stress, deflection, buckling and geometry."""
    weld, length, height, width = x.T
    bar = 0.04811 * height * width * (14 + length)
    offset = (weld + height) ** 2 / 4
    arm = np.sqrt(length**2 / 4 + offset)
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + offset)
    direct, torsion = 6000 / (np.sqrt(2) * weld * length), 6000 * (14 + length / 2) * arm / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / arm + torsion**2)
    buckling = 4.013 * 30e6 * height * width**3 / (6 * 196) * (1 - height / 28 * np.sqrt(30 / 48))
    constraints = (
        shear / 13_600 - 1,
        504_000 / (30_000 * width * height**2) - 1,  # This limits the bending stress.
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        2.1952 / (height**3 * width) - 0.25,  # This limits the deflection.
        1 - buckling / 6000,
    )
    return np.column_stack([1.10471 * weld**2 * length + bar, *constraints])


def spring(x: Array) -> Array:
    """The weight of a coil spring, with limits on deflection, shear, surge and outer diameter."""
    wire, coil, turns = x.T
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
    constraints = (
        1 - coil**3 * turns / (71_785 * wire**4),  # This bounds the deflection.
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),  # This bounds the surge frequency.
        (wire + coil) / 1.5 - 1,
    )
    return np.column_stack([(turns + 2) * coil * wire**2, *constraints])


def speed_reducer(x: Array) -> Array:
    """The weight of a gearbox, with eleven constraints on its teeth and its two shafts."""
    face, module, teeth, length_1, length_2, shaft_1, shaft_2 = x.T
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft_1**2 + shaft_2**2)
        + 7.4777 * (shaft_1**3 + shaft_2**3)
        + 0.7854 * (length_1 * shaft_1**2 + length_2 * shaft_2**2)
    )
    pinion = module * teeth
    ratios = (
        27 / (face * module * pinion),
        397.5 / (face * pinion**2),
        1.93 * length_1**3 / (pinion * shaft_1**4),
        1.93 * length_2**3 / (pinion * shaft_2**4),
        np.sqrt((745 * length_1 / pinion) ** 2 + 16.9e6) / (110 * shaft_1**3),
        np.sqrt((745 * length_2 / pinion) ** 2 + 157.5e6) / (85 * shaft_2**3),
        pinion / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * shaft_1 + 1.9) / length_1,
        (1.1 * shaft_2 + 1.9) / length_2,
    )
    return np.column_stack([weight, *(ratio - 1 for ratio in ratios)])
