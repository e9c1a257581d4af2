"""How often fits warn in the designs of docs/validation.md: `python -m benchmarks.warning_rates FITS [STUDY...]`."""

import re
import sys
import warnings
from collections import Counter
from dataclasses import replace

from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from pcmodels.pipeline.planning.locations import find_config
from pcmodels.simulation.experiment import Experiment

LARGEST_N = 3000


def main(fits: int, names: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name, simulation in Config.checked(read_config(find_config("simulations.yaml"))).simulations.items():
        experiment = Experiment.from_settings(simulation.experiment(1))
        cells = [cell for cell in experiment.cells if cell.n <= LARGEST_N]
        for label, model in experiment.models.items() if cells and name in (names or [name]) else ():
            warned, kinds = 0, Counter[str]()
            for seed in range(fits):
                # No warning but that of failed resamples depends on the draws.
                found = replace(model, resamples=0).fit(cells[seed % len(cells)].draw(seed)).warnings
                warned += bool(found)
                kinds.update(re.sub(r"'.*?'|[\d.,]+", "", text)[:32] for text in found)
            print(f"{name} {label}: {warned / fits:.3f}", dict(kinds), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
