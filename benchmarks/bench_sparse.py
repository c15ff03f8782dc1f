"""Large sparse models: the time in sparse LU factorisations, the memory, and the true error.

Name the parts to run: flow, memory, structure, pymor. The default is all of them.
"""

import sys
import time
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from common import isolated
from scipy.sparse.linalg import splu

import lpvtoolkit as lpv

TOL = 0.05


def cpu(function, *arguments, **options):
    """The CPU seconds of a call, over all threads, and its result."""
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def square(side):
    """The Laplacian and an upwind slope on the unit square, and the means over patches."""
    h = 1 / (side + 1)
    eye = sp.eye_array(side)
    second = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side)) / h**2
    first = sp.diags_array([-1.0, 1], offsets=[-1, 0], shape=(side, side)) / h
    x = h * np.arange(1, side + 1)

    def patch(a, b):
        inside = np.kron(abs(x - a) < 0.1, abs(x - b) < 0.1).astype(float)
        return inside / inside.sum()

    return sp.kronsum(second, second, format="csr"), sp.kron(first, eye, format="csr"), patch


def flow(side):
    """Convection and diffusion, with two heaters and two sensors."""
    laplacian, slope, patch = square(side)
    grids = (
        lpv.PGrid("speed", np.linspace(0, 2, 5), rate=0.1),
        lpv.PGrid("diffusion", np.linspace(0.05, 0.2, 5), rate=0.01),
    )
    B = side**2 * np.c_[patch(0.2, 0.3), patch(0.3, 0.7)]
    C = np.array([patch(0.7, 0.4), patch(0.5, 0.7)])
    terms = {"speed": -slope, "diffusion": laplacian}
    return grids, lambda speed, diffusion: diffusion * laplacian - speed * slope, B, C, terms


def membrane(side):
    """A membrane under varying tension, in first-order form. Its first mode has 1 % damping."""
    laplacian, _, patch = square(side)
    eye = sp.eye_array(side**2)
    damping = 0.07 * eye - 0.001 * laplacian

    def A(tension):
        return sp.block_array([[None, eye], [tension * laplacian, -damping]], format="csr")

    rest = np.zeros(side**2)
    B = side**2 * np.r_[rest, patch(0.3, 0.4)][:, None]
    C = np.r_[patch(0.65, 0.7), rest][None] / 4
    return (lpv.PGrid("tension", np.linspace(1, 1.5, 5), rate=0.01),), A, B, C, None


def chordal(first, second):
    """The sine of the largest angle between the graphs of two responses."""
    graphs = (np.vstack([each, np.eye(each.shape[1])]) for each in (first, second))
    return np.sin(scipy.linalg.subspace_angles(*graphs).max())


def samples(model, gap, band, count):
    """SciPy's responses of the full model: at the stated worst case, and at random."""
    grids, A, B, C, _ = model
    random = np.random.default_rng(1)
    places = [(gap.where, np.clip(gap.frequency, 1e-6, 1e6))]
    for _ in range(count - 1):
        point = {grid.name: random.uniform(*grid.values[[0, -1]]) for grid in grids}
        places.append((point, 10 ** random.uniform(*np.log10(band))))
    for point, omega in places:
        s = gap.shift + 1j * omega
        factors = splu(sp.csc_array(s * sp.eye_array(len(B)) - A(**point)))
        yield point, s, C @ factors.solve(B.astype(complex))


def error(response, checks):
    """The largest chordal distance of a function of the point and s."""
    return max(chordal(full, np.atleast_2d(response(point, s))) for point, s, full in checks)


def ours(title, model, band, count):
    """Reduce, and print the cost and the errors. The result and the samples are returned."""
    grids, A, B, C, _ = model
    middle = sp.csc_array(A(**{grid.name: grid.values.mean() for grid in grids}))
    lu = min(cpu(splu, middle)[0] for _ in range(3))
    seconds, result = cpu(lpv.reduce, lpv.SparseLPV(grids, A=A, B=B, C=C), tol=TOL)
    checks = list(samples(model, result.gap, band, count))
    found = error(lambda point, s: result.model.at(**point)(s), checks)
    print(
        f"{title}: {len(B)} -> {result.model.nstates} states in {seconds:.1f} s, or "
        f"{seconds / lu:.0f} real LUs. Stated gap {float(result.gap):.4f}, of which "
        f"{result.projection_error:.4f} for the projection; {found:.4f} at {count} samples.\n"
        f"  {result.notes[0].partition('. ')[0]}."
    )
    return result, checks


def with_pymor(model, order, checks):
    """IRKA at the corners and the centre, and a Galerkin projection on the joint POD basis."""
    from pymor.algorithms.pod import pod
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.operators.numpy import NumpyMatrixOperator as Operator
    from pymor.parameters.functionals import ProjectionParameterFunctional as Parameter
    from pymor.reductors.basic import LTIPGReductor
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    grids, A, B, C, terms = model
    first, second = (Operator(sp.csc_matrix(M)) * Parameter(name) for name, M in terms.items())
    full = LTIModel(first + second, Operator(B), Operator(C))
    points = [(0, 0), (0, -1), (-1, 0), (-1, -1), (2, 2)]

    def modes():
        vectors = full.solution_space.empty()
        for indices in points:
            point = {grid.name: grid.values[k] for grid, k in zip(grids, indices, strict=True)}
            local = IRKAReductor(LTIModel.from_matrices(sp.csc_matrix(A(**point)), B, C))
            local.reduce(8, maxit=3)
            vectors.append(local.V)
            vectors.append(local.W)
        return pod(vectors)[0]

    seconds, basis = cpu(modes)
    print(f"pyMOR: a basis of {len(basis)} vectors in {seconds:.1f} s. It states no error.")
    for size in sorted({order, 2 * order, 4 * order, len(basis)}):
        if size <= len(basis):
            small = LTIPGReductor(full, basis[:size], basis[:size]).reduce().transfer_function
            found = error(lambda point, s, small=small: small.eval_tf(s, mu=point), checks)
            print(f"  {size} states: {found:.4f} at the same samples")


def largest():
    """100,489 states."""
    grids, A, B, C, _ = flow(317)
    seconds, result = cpu(lpv.reduce, lpv.SparseLPV(grids, A=A, B=B, C=C), tol=TOL)
    return f"{len(B)} -> {result.model.nstates} states in {seconds:.1f} s, {float(result.gap):.4f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    parts = sys.argv[1:] or ["flow", "memory", "structure", "pymor"]
    if "flow" in parts or "pymor" in parts:
        model = flow(200)
        result, checks = ours("Convection-diffusion", model, (0.1, 300), 20)
        if "pymor" in parts:
            with_pymor(model, result.model.nstates, checks)
    if "memory" in parts:
        text, peak = isolated(largest)
        print(f"Memory: {text}, with a peak of {peak:.2f} GB")
    if "structure" in parts:
        ours("Membrane", membrane(70), (3, 60), 60)
