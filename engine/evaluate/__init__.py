"""DVH, clinical goals, plan scores, gamma, TCP and NTCP."""
