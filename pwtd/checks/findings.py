"""What the checks have seen so far."""

from dataclasses import dataclass, field

DRIFT = 1e-3  # electrons, which is about 0.01 eV


@dataclass
class Findings:
    """What a restart must remember. Checkpoints hold these attributes by name."""

    rim_energy: float  # of the ground state
    sum_rule_error: float = 0.0
    ion_energies: list[float] = field(default_factory=list)  # the least and most kinetic energy
    electrons_lost: float = 0.0
    tails_rate: float = 0.0  # at which an absorber would eat the ground state, if it spared nothing
    holding_work: float = 0.0  # that keeping the ions at their velocities has taken
    holding_power: list[float] = field(default_factory=list)  # the latest time, and the power then
