"""The coordinator: its loop, its model of the areas' costs, and the step rules. It sees messages alone."""

from crp.coordinator.loop import Walk

__all__ = ["Walk"]
