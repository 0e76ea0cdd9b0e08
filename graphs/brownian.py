"""A few steps of Brownian dynamics for beads that settle under gravity, with hydrodynamic interactions.

With the RPY mobility M, a step is dx = M f dt + √(2 kT dt) B z, where B Bᵀ = M. M has no divergence, so there is no
drift term. Beads may overlap: they exert no forces on each other.
"""

import numpy as np
from launch import new_parser, started

import hsspipe as hp

RADIUS, VISCOSITY, THERMAL_ENERGY = 0.5e-6, 1e-3, 4.1e-21  # m, Pa s, J: a colloid in water at room temperature
WEIGHT, STEP, VOLUME_FRACTION = 2.6e-16, 1e-3, 0.1  # N (polystyrene, less buoyancy), s


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--size", type=int, default=3000, help="beads")
    parser.add_argument("--steps", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    with started(parser) as options:
        rng = np.random.default_rng(options.seed)
        beads = hp.gallery.ball(options.size, options.seed) * RADIUS * np.cbrt(4 * np.pi / (3 * VOLUME_FRACTION))
        forces = np.tile([0.0, 0.0, -WEIGHT], options.size)
        free = 6 * THERMAL_ENERGY / (6 * np.pi * VISCOSITY * RADIUS) * STEP  # a bead's mean square step, by Einstein
        print("| Step | Settling, µm/s | Mean square random step, over Einstein's |\n|---|---|---|")
        for step in range(1, options.steps + 1):
            mobility = hp.h2matrix(beads, hp.RPY(RADIUS, VISCOSITY), tol=1e-6)
            velocity = (mobility @ forces).reshape(-1, 3)
            kicks = hp.sqrt_multiply(mobility, rng.standard_normal(beads.size), rtol=1e-4).reshape(-1, 3)
            kicks *= np.sqrt(2 * THERMAL_ENERGY * STEP)
            beads = beads + STEP * velocity + kicks
            print(
                f"| {step} | {-1e6 * velocity[:, 2].mean():.2f} | {(kicks**2).sum(axis=1).mean() / free:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
