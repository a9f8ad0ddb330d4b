"""The settings of `smc`."""

from fe2kind_cli.solvers.particles.settings import ParticleSettings

_COMPILE_FROM = 1e8  # operations over the whole run: a fraction of a second of NumPy


class SmcSettings(ParticleSettings):
    def is_worth_compiling(self, particles: int, operations: int) -> bool:
        return self.steps is None or self.steps * particles * (operations + 10) > _COMPILE_FROM
