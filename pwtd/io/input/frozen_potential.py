"""What `potential = "frozen"` cannot go with."""

from pwtd.config import Electrons, Refusal, Settings


def check_frozen_potential(settings: Settings, electrons: Electrons) -> None:
    functional = electrons.functional
    causes = {
        "would stay behind as the ions move": settings.ions_move,
        "keeps a potential, and exact exchange or a meta-GGA with an energy is none": (
            functional.is_hybrid or (functional.is_meta and functional.has_energy)
        ),
    }
    for cause, applies in causes.items():
        if applies and settings.propagation and settings.propagation.is_frozen:
            raise Refusal("propagation.potential", f'"frozen" {cause}')
