"""What a checkpoint holds besides orbitals and files. The names here are part of its format."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self


@dataclass
class Bookmark:
    """How far a propagation has come, in atomic units, with its totals since t = 0.

    `parts` has what each part of the run keeps, under its own name. In the file they lie beside
    the other entries.
    """

    time: float
    step: float
    steps: int = 0
    applications: int = 0
    iterations: int = 0
    rejected_steps: int = 0
    divided_steps: int = 0
    seconds: float = 0.0
    parts: dict[str, Any] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, float]:
        """Those of the checks, for results.json."""
        return (self.parts.get("checks") or {}).get("figures", {})


@dataclass
class Header:
    ground_state_physics: dict[str, object]
    physics: dict[str, object]
    ground_state: dict[str, Any] = field(default_factory=dict)
    ground_state_warnings: list[str] = field(default_factory=list)
    ground_state_tolerance: float = 0.0
    unoccupied: int = 0
    position: Bookmark | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    peak_memory: int = 0
    step_warnings: dict[str, str] = field(default_factory=dict)  # by their kind
    search: dict[str, Any] | None = None  # how far an unfinished SCF has come
    bands: list[int] | None = None  # of each block of a smeared state
    symmetric: bool | None = None  # whether the ground state has what symmetry the field leaves
    first_format: int = 3  # the checkpoints' when the first step was taken; 3 for any before it

    def stored(self) -> dict[str, Any]:
        data = asdict(self)
        if position := data["position"]:
            position |= position.pop("parts")
        return data

    @classmethod
    def restored(cls, data: dict[str, Any]) -> Self:
        if parts := data.pop("position"):
            own = {key.name: parts.pop(key.name) for key in fields(Bookmark) if key.name in parts}
            return cls(**data, position=Bookmark(**own, parts=parts))
        return cls(**data)
