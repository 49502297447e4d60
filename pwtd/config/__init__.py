"""The settings of a run: a frozen record, with a typed section for each table of the input."""

from pwtd.config.electrons import Electrons
from pwtd.config.refusal import Doubts, Refusal, naming, under
from pwtd.config.resolution import Resolution
from pwtd.config.sections import MOST_STEPS, Absorber, Output, Propagation
from pwtd.config.settings import Settings
