"""From a design to the real loop: the nonlinear plant, a running controller, and C."""
