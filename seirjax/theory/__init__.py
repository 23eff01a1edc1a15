"""Closed forms, on plain numbers. Each vectorises and differentiates like any JAX function."""

from seirjax.theory.final_size import final_share, remaining_infections
from seirjax.theory.growth import growth_rate, reproduction_number, stage_occupancy

__all__ = ["final_share", "growth_rate", "remaining_infections", "reproduction_number", "stage_occupancy"]
