"""The solver behind every fit: Newton, the chord method, implicit derivatives and GMM.

Read `solver.py` first.
"""

from .chord import chord_on_host as chord_on_host, undoes_a_nudge as undoes_a_nudge
from .hosted import (
    Solved as Solved,
    Trial as Trial,
    TrialSolver as TrialSolver,
    solve_on_host as solve_on_host,
)
from .newton_method import (
    Climb as Climb,
    Solution as Solution,
    Status as Status,
    block_jacobian as block_jacobian,
    newton as newton,
    newton_on_host as newton_on_host,
)
from .roots import with_gradient as with_gradient
from .solver import Mode as Mode, Solver as Solver, Start as Start, Tape as Tape
