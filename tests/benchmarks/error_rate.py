"""The family-wise error rate over null cohorts: python -m tests.benchmarks.error_rate"""

import sys

from scipy import stats

from mrplug_stats import cfe
from tests.plugins.studies import false_positives, tract

COHORTS, SHUFFLES, SUBJECTS, FIXELS = 500, 200, 30, 2000
# The slope of the data on a covariate that correlates with the group.
CASES = {"no nuisance": 0, "a nuisance that correlates with the group": 2}


def main():
    low, high = stats.binom.interval(0.99, COHORTS, 0.05)
    print(f"{COHORTS} cohorts of {SUBJECTS}; a rate of 5% gives {low:.0f} to {high:.0f} (99%)")
    fits = True
    for name, nuisance in CASES.items():
        found = false_positives(COHORTS, SHUFFLES, nuisance, cfe(tract(FIXELS)), SUBJECTS, FIXELS)
        print(f"{name}: {found} with a false positive ({found / COHORTS:.1%})", flush=True)
        fits &= low <= found <= high
    return not fits


if __name__ == "__main__":
    sys.exit(int(main()))
