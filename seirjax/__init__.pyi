from . import theory as theory
from .cases import read_cases as read_cases
from .cases.growth import log_linear_growth as log_linear_growth
from .dynamics.model import Model as Model
from .dynamics.simulate import Path as Path
from .dynamics.simulate import final_size as final_size
from .dynamics.simulate import simulate as simulate
from .errors import ComputationError as ComputationError
from .errors import InputError as InputError
from .errors import Notice as Notice
from .runtime.configure import configure as configure
from .scenarios.sweep import sweep as sweep
from .scenarios.changes import Move as Move
from .scenarios.changes import Release as Release
from .scenarios.changes import Remove as Remove
from .scenarios.changes import Strength as Strength
from .scenarios.what_if import what_if as what_if
from .scenarios.what_if_result import WhatIf as WhatIf

__version__: str
from .study import Study as Study
from .study import load_study as load_study
from .study import study_from_cases as study_from_cases
