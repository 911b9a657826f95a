"""Objectives, L-BFGS, robustness and deliverability."""
