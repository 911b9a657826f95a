"""Machines, beam physics, spot placement, the dose operator and RBE."""
