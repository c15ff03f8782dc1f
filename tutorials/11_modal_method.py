# %% [markdown]
# # 11. The modal method, step by step
#
# **How can a model be reduced when it is too large for the LMIs that reduce it?**
#
# The paper of Luspay, Péni, Gőzse, Szabó and Vanek (arXiv:1609.06948) splits it into small, nearly
# independent parts, and reduces those. We follow its 80-state benchmark, drawn by the same recipe,
# on a coarser grid to be quick.

# %%
import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

G = lpv.examples.benchmark(seed=1, points=25)
print(repr(G))

# %% [markdown]
# ## The modal form
#
# With $x = T(\rho)\,z$, where the columns of $T$ are eigenvectors, $A$ becomes block diagonal. But
# $T$ moves with $\rho$, which adds a *rate term*:
#
# $$\dot z = \Big(T^{-1} A T - \dot\rho\; T^{-1} \frac{\partial T}{\partial \rho}\Big) z + T^{-1} B u .$$
#
# An eigenvalue routine returns the modes in any order and with any sign. So they are first matched
# from point to point, and the vectors are then turned to change as little as they can. The table
# is like the paper's Table 1: smoothing makes $\partial T / \partial\rho$ about a hundred times smaller.

# %%
modal = lpv.ModalTransform(G)
print(modal.smoothness)
plot = modal.plot()

# %% [markdown]
# ## Clusters
#
# Modes with similar poles can stand in for each other, so they should be reduced together. The
# distance between two poles is $|a - b| / |a + \bar b|$. Integrators, and modes that are unstable
# anywhere, are set aside. Each leaf of the tree is named after the states that take most part in it.

# %%
clusters = lpv.ModeClusterer(modal, max_size=28)
print(clusters)
plot = clusters.plot()

# %% [markdown]
# In the clusters' order, $A$ has no entry between them. The rate term has: its part $E_1$ inside
# the clusters is kept, and $E_2$ between them is dropped.

# %%
order = np.argsort(clusters.labels, kind="stable")
A, E, E2 = modal.model.A, modal.model.E["rho"], clusters.coupling["rho"]
figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for ax, title, stack in zip(axes, ("A", "E₁", "E₂"), (A, E - E2, E2), strict=True):
    ax.spy(abs(stack).max(axis=0)[np.ix_(order, order)], precision=1e-4)
    ax.set(title=title, xticks=[], yticks=[])

# %% [markdown]
# ## Balancing
#
# The Gramians $X_c(\rho)$ and $X_o(\rho)$ measure how easily a state is excited and seen. They solve
# Lyapunov inequalities that include the rate bound. In *balanced* states both equal one diagonal
# matrix of singular values, and states with small ones can go. We keep the 17 largest of all
# clusters, shown in colour.

# %%
balancers = [lpv.LPVBalancer(part, basis=1, tol=0.05) for part in clusters.subsystems]
peaks = [balancer.singular_values.max(axis=0) for balancer in balancers]
threshold = np.sort(np.concatenate(peaks))[-17]
orders = [int((peak >= threshold).sum()) for peak in peaks]

figure, axes = plt.subplots(1, len(orders), figsize=(12, 3.6), sharey=True, layout="constrained")
for ax, balancer, kept, peak in zip(axes, balancers, orders, peaks, strict=True):
    balancer.plot(kept, ax=ax)
    ax.set_title(f"{kept} of {len(peak)} states")

# %% [markdown]
# ## The result
#
# The ν-gap lies between 0 and 1. A controller whose coprime stability margin exceeds it works on
# both models. The paper reports 0.12 for its draw of the model, with larger clusters. Ours are small,
# to be quick, and what two clusters share cannot be removed.
# The *shift* $\alpha$ says that $G(s + \alpha)$ was compared. This model has poles on the imaginary axis,
# where the least error would otherwise decide the ν-gap.

# %%
parts = [balancer.reduce(kept) for balancer, kept in zip(balancers, orders, strict=True)]
small = sum(parts) + clusters.preserved
gap = G.nugap(small)
print(small.nstates, "states:", gap)
plot = gap.plot()

# %% [markdown]
# ## Beyond the paper
#
# Three options of the same classes halve the ν-gap, at the same order:
#
# - `join=True` joins clusters that do the same work, so that one mode can stand in for another.
# - `compress=True` keeps the states that matter nowhere out of the LMIs, which makes such large
#   clusters affordable.
# - One balancer for all clusters shares the order by the measured error, and keeps $E_2$.
#
# That is all that `reduce(method="modal")` does, and its result hands out the three objects.

# %%
result = lpv.reduce(G, order=22, method="modal")
print(result.gap)
print(result.clusters)

# %% [markdown]
# ## Why not reduce each frozen model?
#
# Each frozen model can be balanced and truncated on its own. But the states of those local models have
# no common meaning, so they cannot be interpolated, and say nothing of a moving $\rho$. Their poles
# wander, where those of our reduced model keep to short tracks.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    # A small shift puts the integrators clearly among the unstable poles, which balred keeps.
    shifted = [ct.ss(s.A + 1e-6 * np.eye(80), s.B, s.C, s.D) for s in G.systems]
    local = [ct.balred(system, 10) for system in shifted]
poles = {
    "One LPV model, 22 states": [small.at(rho).poles() for rho in G.grids[0].values],
    "Local models, 10 states": [system.poles() for system in local],
}

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (title, found) in zip(axes, poles.items(), strict=True):
    colours = np.repeat(G.grids[0].values, [len(each) for each in found])
    marks = ax.scatter(np.concatenate(found).real, np.concatenate(found).imag, 6, colours)
    ax.set(title=title, xlabel="Real part", ylabel="Imaginary part")
bar = figure.colorbar(marks, ax=axes, label="rho")

# %% [markdown]
# ## What the rate term does
#
# If the reduced states are $z = W(\rho)\,x$ with $x \approx V(\rho)\,z$, the reduced model has the
# rate term $-\dot\rho\,W\,\partial V / \partial\rho$. It changes no frozen system, so the ν-gap cannot
# see it. In this model the directions of two modes turn quickly with $\rho$.

# %%
rho = lpv.PGrid("rho", np.linspace(0, 1, 41), rate=0.5)
c, s = np.cos(3 * rho), np.sin(3 * rho)
turn = np.block([[c, s, 0], [-s, c, 0], [0, 0, 1]])
turning = lpv.ss(turn @ np.diag([-1, -4, -90]) @ turn.T, [1, 1, 1], [1, 0.5, 1], 0)

t = np.linspace(0, 8, 401)
schedule = 1 - abs(1 - (0.5 * t) % 2)
models = {
    "full": turning,
    "modal, with its rate term": lpv.reduce(turning, order=2, method="modal").model,
    "modal, without it": lpv.reduce(turning, order=2, method="modal", rate_term=False).model,
    "constant basis": lpv.reduce(turning, order=2, method="constant").model,
}
figure, ax = plt.subplots(layout="constrained")
for (label, model), style in zip(models.items(), ("k", "C0--", "C3", "C2:"), strict=True):
    ax.plot(t, lpv.step_response(model, t, schedule=schedule).outputs, style, label=label)
ax.set(xlabel="Time [s]", ylabel="Step response while rho sweeps", ylim=(-0.25, 1.5))
ax.legend(loc="upper center", ncols=2)
plt.show()

# %% [markdown]
# The modal states turn with the modes, so that model is wrong without its rate term, though its ν-gap
# is the same. A constant basis needs none. Had we dropped a rate term that matters, the result's
# moving error would have told us.
#
# ## Exercises
#
# 1. Take `lpv.examples.benchmark(seed=3, nstates=40, points=25)`. Reduce it to 14 states by the modal method,
#    and by the default. Which has the smaller ν-gap?
# 2. Check that the two modal models of the last figure have the same frozen responses. How do their moving
#    errors compare?
# 3. The paper asks whether the split into clusters loses much against balancing the whole model. Try both on
#    `lpv.examples.flexible_aircraft(points=4)`, with 17 and 16 states, `match_dc=True` and a `scale` for the signals.
