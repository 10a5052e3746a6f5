"""Figures and the report. Each figure's module has ``draw(tables) -> Figure``."""
