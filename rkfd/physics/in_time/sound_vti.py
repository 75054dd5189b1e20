"""Acoustic waves in a medium that is transversely isotropic about z: a solid with no shear."""

from dataclasses import replace

from rkfd.physics.in_time.solid import SOLID

SOUND_VTI = replace(
    SOLID, name="sound", needs=(), surface_speed=1.0, has_slow_waves=True, has_forces=False
)
