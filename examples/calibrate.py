"""An epidemic model (SIR) that prints how many people are ill on each of fourteen days.

The counts in calibrate.csv are synthetic. They are this model's output for a contact rate of 1.7
per day, a recovery rate of 0.45 per day and 3 first cases, with an error of about 5 people added.

Run: python calibrate.py CONTACT RECOVERY FIRST_CASES
"""

import sys

PEOPLE, DAYS, STEPS_PER_DAY = 800, 14, 200


def simulate(contact: float, recovery: float, first_cases: float) -> list[float]:
    susceptible, ill, counts = PEOPLE - first_cases, first_cases, []
    for _day in range(DAYS):
        for _step in range(STEPS_PER_DAY):
            infected = contact * susceptible * ill / PEOPLE / STEPS_PER_DAY
            recovered = recovery * ill / STEPS_PER_DAY
            susceptible, ill = susceptible - infected, ill + infected - recovered
        counts.append(ill)
    return counts


if __name__ == "__main__":
    print("day,ill")
    for day, ill in enumerate(simulate(*map(float, sys.argv[1:])), 1):
        print(f"{day},{ill:.6g}")
