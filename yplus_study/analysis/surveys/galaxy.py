"""Galactocentric radii from velocities, for circular orbits on a flat rotation curve."""

import numpy as np

from yplus_study.core.arrays import FloatArray

#: The Sun's radius and the speed of rotation, after Reid et al. (2019, ApJ, 885, 131).
SUN_KPC, ROTATION_KMS = 8.15, 236.0
#: This near the Galactic centre and the anticentre, rotation is across the line of sight.
_CENTRE_DEG, _ANTICENTRE_DEG = 15.0, 20.0
#: Gas may exceed the tangent point's velocity by this much, through streaming and turbulence.
_BEYOND_TANGENT_KMS = 30.0
_EDGE_KPC = 30.0


def galactocentric_kpc(
    lon_deg: FloatArray, lat_deg: FloatArray, v_lsr_kms: FloatArray
) -> FloatArray:
    """Return ``R = R₀ Θ sin l / (V_LSR / cos b + Θ sin l)``, or NaN where that does not hold."""
    from_centre = np.abs((lon_deg + 180) % 360 - 180)
    sine = np.sin(np.radians(lon_deg))
    with np.errstate(divide="ignore", invalid="ignore"):
        # The speed of rotation that the gas shows, scaled to the Sun's radius.
        apparent = ROTATION_KMS + v_lsr_kms / np.cos(np.radians(lat_deg)) / sine
        radius = SUN_KPC * ROTATION_KMS / apparent
        least = np.where(from_centre < 90, np.abs(sine), 1.0)
        allowed = (apparent - ROTATION_KMS / least) * np.abs(sine) < _BEYOND_TANGENT_KMS
    allowed &= (from_centre > _CENTRE_DEG) & (from_centre < 180 - _ANTICENTRE_DEG)
    return np.where(allowed & (radius > 0) & (radius < _EDGE_KPC), radius, np.nan)


def velocity_kms(lon_deg: FloatArray | float, radius_kpc: FloatArray) -> FloatArray:
    """Return the V_LSR of gas in the plane, which is the inverse of `galactocentric_kpc`."""
    return np.asarray(ROTATION_KMS * np.sin(np.radians(lon_deg)) * (SUN_KPC / radius_kpc - 1))


def distance_to_circles(points: FloatArray, circles: FloatArray) -> FloatArray:
    """Return the angle in arcminutes from each unit vector to the nearest edge, or 0 inside one.

    ``circles`` has a row of three components of a unit vector and a radius in degrees. With no
    circles, the result is NaN.
    """
    distance = np.full(len(points), np.nan)
    if not (len(points) and len(circles)):
        return distance

    def to_edges(some: FloatArray, of: FloatArray) -> FloatArray:
        return np.asarray(np.degrees(np.arccos(np.clip(some @ of.T[:3], -1, 1))) - of[:, 3])

    # Of a whole catalogue, few circles can be the nearest to any of the points.
    reach = np.degrees(np.arccos(np.clip(points @ points[0], -1, 1))).max()
    from_first = to_edges(points[0], circles)
    circles = circles[~(from_first > from_first.min() + 2 * reach)]
    size = 2**22 // len(circles) + 1
    for first in range(0, len(points), size):
        distance[first : first + size] = to_edges(points[first : first + size], circles).min(axis=1)
    return np.asarray(60 * np.maximum(distance, 0))
