from . import theory as theory
from .cases import read_cases as read_cases
from .errors import ComputationError as ComputationError
from .errors import InputError as InputError
from .errors import Notice as Notice
from .runtime.configure import configure as configure

__version__: str
