"""The solver behind every fit: Newton, the chord method, implicit derivatives and GMM.

Read `solver.py` first.
"""

from .hosted import (
    Solved as Solved,
    Trial as Trial,
    TrialSolver as TrialSolver,
    solve_on_host as solve_on_host,
)
from .newton_method import Climb as Climb, Solution as Solution, Status as Status, newton as newton
from .roots import with_gradient as with_gradient
from .solver import Mode as Mode, Solver as Solver, Start as Start, Tape as Tape
