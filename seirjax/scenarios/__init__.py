"""Sweeps, what-ifs and plans: one model, asked many questions."""
