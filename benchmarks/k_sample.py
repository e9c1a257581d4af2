"""python -m benchmarks.k_sample: the size of the test of equal mean curves, for docs/validation.md."""

import numpy as np

import pcmodels as pcm

REPLICATES = 2000
DESIGNS = {
    "2 groups, equal visit rates": {"gamma": 0},
    "2 groups, one seen 2.7 times as often": {"gamma": 1},
    "5 groups, equal visit rates": {"gamma": 0, "covariate": "levels"},
    "5 groups, the last seen 2.7 times as often as the first": {"gamma": 0.25, "covariate": "levels"},
}

if __name__ == "__main__":
    for name, parameters in DESIGNS.items():
        generator = pcm.JointPanelGenerator(beta=0, eta=0, **parameters)
        p_values = [
            pcm.compare_mean_curves(generator.draw(seed), by="x").p_value for seed in range(REPLICATES)
        ]
        print(f"| {name} | {np.mean(np.array(p_values) < 0.05):.3f} |")
