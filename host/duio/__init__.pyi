# The public names. `__init__.py` reads this list, and so do type checkers and editors.

from .boards import LineOptions as LineOptions
from .errors import (
    BoardError as BoardError,
    DesignError as DesignError,
    DuioError as DuioError,
    InputError as InputError,
)
from .model import System as System
from .scenario import Spec as Spec
from .sim.history import History as History
from .sim.verdict import Result as Result
from .spec import load_spec as load_spec, make_system as make_system
from .synthesis.design import Design as Design
from .version import __version__ as __version__
from .workflows.build import build as build
from .workflows.design import design as design, save_design as save_design
from .workflows.doctor import doctor as doctor
from .workflows.export import export as export
from .workflows.flash import flash as flash
from .workflows.gains import gains as gains
from .workflows.generate import generate as generate
from .workflows.hil import hil as hil
from .workflows.profile import profile as profile
from .workflows.replay import replay as replay
from .workflows.simulate import simulate as simulate
from .workflows.sweep.campaign import sweep as sweep
from .workflows.sweep.results import Sweep as Sweep
from .workflows.tune import tune as tune
