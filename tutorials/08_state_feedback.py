# %% [markdown]
# # 8. State feedback and observers
#
# **What becomes of LQR, the observer and the separation principle?**
#
# A car is to keep its lane, from 5 to 35 m/s. Its states are the lateral and the heading error, the
# lateral velocity and the yaw rate. We steer, and the road's curvature disturbs.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

car = lpv.examples.car()
A = lpv.PMatrix(car.grids, car.A)
B = lpv.PMatrix(car.grids, car.B)
steering = B[:, :1]
bend = 0.002 * B[:, 1:]  # a typical curvature: a radius of 500 m
print(car)

# %% [markdown]
# ## State feedback
#
# With $u = F(\rho)\,x$, the Lyapunov inequality of tutorial 3 has the product of two unknowns, $X$ and
# $F$. Multiply it by $Y = X^{-1}$ from both sides, and call $F Y$ a new unknown $W$. It is then an LMI:
#
# $$A Y + Y A^T + B W + W^T B^T - \dot Y \prec 0, \qquad F = W Y^{-1} .$$
#
# `state_feedback` does the like for the bounded real lemma. As with $Q$ and $R$ of an LQR, the outputs
# say what is to be small. We accept 0.1 m from the lane's middle, and 0.02 rad of steering.

# %%
C = [[1 / 0.1, 0, 0, 0], [0, 0, 0, 0]]
D = [[0, 0], [0, 1 / 0.02]]
P = lpv.ss(A, [[bend, steering]], C, D)
regulator = lpv.state_feedback(P, ncon=1, basis=2, max_pole=60)
print(regulator)

F = regulator.controller
figure, ax = plt.subplots(layout="constrained")
ax.semilogy(F.grids[0].values, -F.D[:, 0], label=car.state_labels)
ax.set(xlabel="Speed [m/s]", ylabel="−F")
legend = ax.legend(loc=(0.6, 0.55))

# %% [markdown]
# The gains hardly vary. Only the worst case counts in $\gamma$, so nothing asks for more at the easy speeds.
#
# ## An observer
#
# A camera measures only the two errors. An observer runs a copy of the model, and corrects it:
#
# $$\dot{\hat x} = A \hat x + B u + L(\rho)\,(y - C \hat x) .$$
#
# Its error obeys $\dot e = (A - L C)\,e$, and with $W = X L$ that gives an LMI too. The plant for
# `estimator` has the disturbances first and the known inputs last. Its outputs are what we want to
# estimate, and then what we measure. The camera's noise is 2 cm and 0.002 rad.

# %%
C = np.vstack([np.eye(4), np.eye(2, 4)])  # all four states, and then the camera's two
D = np.zeros((6, 4))
D[4:, 1:3] = np.diag([0.02, 0.002])  # the second and third input are its noise
P = lpv.ss(A, [[bend, np.zeros((4, 2)), steering]], C, D)
observer = lpv.estimator(P, nmeas=2, ncon=1, basis=2, max_pole=100)
print(observer)

# %% [markdown]
# ## Both together
#
# The separation principle survives. The estimate's error dies out whatever the steering does, and it
# only disturbs a loop that is stable. So the whole is stable while the speed changes, as `is_stable`
# confirms. The two values of $\gamma$ do not carry over.

# %%
estimates = [f"{name}_estimate" for name in car.state_labels]
L = observer.controller
L.update_names(inputs=[*car.output_labels, "steering"], outputs=estimates)
F.update_names(inputs=estimates, outputs="steering")
loop = lpv.interconnect([car, L, F], inputs="curvature", outputs=["lateral_error", "steering"])
print(lpv.is_stable(loop))

# %% [markdown]
# The car enters a bend, leaves it, and enters it again, while it speeds up from 10 to 34 m/s.

# %%
t = np.linspace(0, 12, 601)
curvature = np.where((abs(t - 2.5) < 1.5) | (abs(t - 8.5) < 1.5), 0.002, 0)
speed = 10 + 2 * t
ideal = lpv.ss(A + steering @ lpv.PMatrix(F.grids, F.D), B[:, 1:], [1, 0, 0, 0], 0)

figure, ax = plt.subplots(layout="constrained")
for label, system in (("true states", ideal), ("observer", loop["lateral_error", :])):
    ax.plot(t, 100 * lpv.forced_response(system, t, curvature, schedule=speed).outputs, label=label)
ax.fill_between(t, 0, curvature > 0, color="0.9", transform=ax.get_xaxis_transform(), label="bend")
ax.set(xlabel="Time [s]", ylabel="Lateral error [cm]")
ax.legend()
plt.show()

# %% [markdown]
# The error grows with the speed, but stays within the 10 cm. The observer adds about a centimetre,
# since it does not know the curvature.
#
# ## Exercises
#
# 1. `car.map` runs a python-control design at each point. Make a scheduled LQR with the same weights.
#    It comes with no proof, so look for one. Mind that its sign is that of $-F$.
# 2. `h2syn` is the LPV form of LQG, and designs both parts at once. Use it with the same weights and
#    noise. How far is its $\gamma$ above that of the hardest frozen LQG problem?
