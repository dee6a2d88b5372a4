"""A plate with a hole, solved by finite elements: few calls, and a checkpoint that keeps them.

It needs scikit-fem (pip install scikit-fem). Interrupt it and run it again: it goes on from there.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy import stats
from skfem.helpers import dot, sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress

import rareest

N_CELLS = 4 if "--small" in sys.argv else 12
HALF_WIDTH = 0.1  # m
POISSON = 0.3


def quarter_plate(radius):
    """A ring of cells between the hole and the square's edge, finest at the hole."""
    grid = skfem.MeshQuad.init_tensor(
        np.linspace(0, 1, N_CELLS + 1), np.linspace(0, 1, 2 * N_CELLS + 1)
    )
    outwards, around = grid.p
    rays = np.array([np.cos(around * np.pi / 2), np.sin(around * np.pi / 2)])
    reach = HALF_WIDTH / rays.max(axis=0)
    return skfem.MeshQuad(rays * radius * (reach / radius) ** outwards, grid.t)


def solve(x):
    """The mesh, von Mises' stress in each cell, and how far the loaded edge moves."""
    mesh = quarter_plate(x["radius"])
    element = skfem.ElementVector(skfem.ElementQuad2())
    basis = skfem.Basis(mesh, element)
    moduli = x["stiffness"] * POISSON / (1 - POISSON**2), x["stiffness"] / (2 + 2 * POISSON)
    traction = np.array([x["force"] / (2 * HALF_WIDTH * x["thickness"]), 0.0])[:, None, None]
    edge = skfem.FacetBasis(
        mesh, element, facets=mesh.facets_satisfying(lambda p: p[0] > HALF_WIDTH - 1e-9)
    )
    load = skfem.LinearForm(lambda v, w: dot(traction, v)).assemble(edge)
    held = [basis.get_dofs(lambda p, k=k: p[k] < 1e-9).all(f"u^{k + 1}") for k in (0, 1)]
    matrix = linear_elasticity(*moduli).assemble(basis)
    u = skfem.solve(*skfem.condense(matrix, load, D=np.concatenate(held)))
    s = linear_stress(*moduli)(sym_grad(basis.interpolate(u)))
    mises = np.sqrt(s[0, 0] ** 2 - s[0, 0] * s[1, 1] + s[1, 1] ** 2 + 3 * s[0, 1] ** 2)
    return mesh, mises.max(axis=1), u[basis.nodal_dofs[0]].max()


def margins(x):
    """Two limit states from one run, each in its own units."""
    _, stresses, stretch = solve(x)
    return {"yield": x["strength"] - stresses.max(), "stretch": 8.5e-5 - stretch}


inputs = {
    "force": rareest.gumbel(60e3, 6e3),  # N
    "strength": rareest.lognormal(355e6, 25e6),  # Pa
    "stiffness": rareest.lognormal(210e9, 8e9),  # Pa
    "thickness": stats.norm(8e-3, 2e-4),  # m
    "radius": rareest.lognormal(0.03, 0.002),  # m
}
plate = rareest.StaticModel.from_limit_state(
    rareest.series_system(margins), inputs, vectorized=False
)
checkpoint = Path("plate.checkpoint")
fitted = rareest.AutoEstimator(rtol=0.1, costly=True, checkpoint=checkpoint).fit(plate)
print(fitted.estimate(), fitted.explanation_, sep="\n")
checkpoint.unlink()

typical = fitted.conditional_expectation(lambda x: np.column_stack(list(x.values()))).value
mesh, stresses, _ = solve(dict(zip(inputs, typical, strict=True)))
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.InputShareDisplay.from_estimator(fitted, ax=left)
triangles = np.hstack([mesh.t[[0, 1, 2]], mesh.t[[0, 2, 3]]]).T
colours = right.tripcolor(*mesh.p, triangles, facecolors=np.tile(stresses, 2) / 1e6)
figure.colorbar(colours, label="von Mises stress (MPa)")
right.set(aspect="equal", title="A typical failure", xlabel="x (m)", ylabel="y (m)")

figure.savefig("plate.png", dpi=90)
