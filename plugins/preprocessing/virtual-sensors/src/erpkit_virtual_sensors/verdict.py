"""Say what a fit found, and warn if it should not be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

import erpkit
from erpkit_virtual_sensors.channels import SIDES

POOR_FIT = 80
FARTHEST_SDS = 4
WEAKEST_ERRORS = 4


def announce(fit: dict[str, Any], sensors: str, label: str, prior_sd: float) -> None:
    """Note the positions and the goodness of fit, and warn of each sign of a wrong fit."""
    where = f" ({label})" if label else ""
    distances = 1000 * np.linalg.norm(fit["positions"] - fit["priors"], axis=1)
    places = [
        f"{side} at ({x:.0f}, {y:.0f}, {z:.0f}) mm, {distance:.0f} mm from its prior"
        for side, (x, y, z), distance in zip(SIDES, 1000 * fit["positions"], distances, strict=True)
    ]
    erpkit.note(
        f"Two dipoles{where} explain {fit['goodness']:.1f}% of the field on {len(fit['field'])} "
        f"{sensors} at {fit['latency'] * 1000:.0f} ms: {'; '.join(places)} (head coordinates)."
    )
    if fit["goodness"] < POOR_FIT:
        erpkit.warn(
            f"The two dipoles{where} explain only {fit['goodness']:.1f}% of the field, which is "
            f"below {POOR_FIT}%. Check the window, the baseline, bad sensors and the head's place."
        )
    if fit["at_edge"]:
        erpkit.warn(
            f"The global field power{where} is largest at the window's edge, "
            f"{fit['latency'] * 1000:.0f} ms, so the dipoles may fit another peak. Move the window."
        )
    for index, side in enumerate(SIDES):
        if np.linalg.norm(fit["positions"][index] - fit["centre"]) > fit["radius"]:
            problem = "lies outside the head"
        elif distances[index] > FARTHEST_SDS * prior_sd:
            problem = f"lies {distances[index]:.0f} mm from its prior"
        elif np.linalg.norm(fit["moments"][index]) < WEAKEST_ERRORS * fit["moment_errors"][index]:
            problem = "is too weak to tell its direction from noise"
        else:
            continue
        erpkit.warn(f"The {side} dipole{where} {problem}, so the channel {side} is doubtful.")
