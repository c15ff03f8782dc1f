"""What a Lyapunov matrix proves of a system. Private.

This is the trusted part: every proved figure is returned by `_prove.prove`. How its candidate was
found needs no trust. To audit it, read in this order:

``_inequalities``
    The matrix inequalities, and the least γ for which one holds.
``_bernstein``, ``_piecewise``
    From values at a few nodes to a whole box; and the continuous X(ρ) that is proved.
``_trajectories``
    The pairs (ρ, ρ̇), or in discrete time (ρ, ρ⁺), at which an inequality must hold.
``_branch_and_bound``, ``_prove``
    From boxes to the whole range.
"""
