"""The names of the columns of a plan's tables. A test checks that the kernel's headers number them alike."""

from enum import IntEnum, IntFlag


class Stage(IntEnum):
    """The columns of `Part.stages`.

    A stage steps the forwards FIRST_ALIVE <= i < END_ALIVE.
    """

    FIRST_ALIVE = 0  # the first forward that has not reset, which is one more than the period
    NUMERAIRE = 1  # the grid date at which the numeraire bond matures, and never before FIRST_ALIVE
    END_ALIVE = 2
    END_READ = 3  # the forwards from here on need not be brought up to date, since the stage reads none of them
    FRONT = 4  # what the step does within the current period, as `Front` flags
    INTERVAL = 5  # the volatility's interval in which the step lies
    TAPE_ROW = 6  # where the step's part of the tape starts


class Front(IntFlag):
    """What a step does within the current period."""

    FORWARD = 1  # moves the period's own forward on
    ACCRUING = 2  # moves its overnight rate
    OPENING = 4  # starts that rate from the forward


class StepConstant(IntEnum):
    """The columns of `Part.step_constants`."""

    PER_ROOT_LENGTH = 0  # 1 / sqrt(dt)
    OVERNIGHT_MEAN = 1  # the mean over the step of the overnight rate's share of its forward's loading
    OVERNIGHT_DEVIATION = 2  # the standard deviation of that share over the step
    VARIANCE_DECAY = 3  # the variance v steps to a mean of 1 + (v - 1) decay,
    VARIANCE_SLOPE = 4  # with a variance of slope v + intercept
    VARIANCE_INTERCEPT = 5
    LENGTH = 6
    END = 7
    EXPECTED_JUMPS = 8
    FIRST_SHARE = 9  # the overnight rate's share of a jump at the step's start, which is then held at most 1
    LAST_SHARE = 10
    OVERNIGHT_DRIFT = 11  # what undoes that rate's mean jump over the step


class ForwardConstant(IntEnum):
    """The columns of `Part.forward_constants`."""

    ACCRUAL = 0
    PER_ACCRUAL = 1
    SHIFT = 2
    FLOOR = 3


class SkewColumn(IntEnum):
    """The columns of `Part.smile_table` under stochastic volatility, whose local volatility is linear."""

    INTERCEPT = 0
    SLOPE = 1  # the skew, which is never quite 0
    PER_SLOPE = 2
    CENTRE = 3  # the rate about which a change of skew turns the line


class SplineColumn(IntEnum):
    """The first columns of `Part.smile_table` under a local volatility surface. The coefficients follow them."""

    CENTRE = 0
    PER_WIDTH = 1
    REACH = 2
    CELLS_PER_UNIT = 3


class JumpColumn(IntEnum):
    """The columns of `Part.smile_table` under jumps, which say how log(1 + d L) moves in the simulation's measure."""

    MEAN = 0  # of one jump
    DEVIATION = 1
    DRIFT = 2  # a year


class JumpNoise(IntEnum):
    """A step's standard normal draws under jumps, besides its shocks. All but two are only for an overnight rate."""

    COUNT = 0
    SIZE = 1
    DIFFUSION = 2  # that rate's own shock, which is the only noise of other dynamics
    FIRST_TIME = 3
    TIME_STRIDE = 4
    OWN_SIZE = 5


class JumpSweep(IntEnum):
    """What an adjoint sums for each step under jumps.

    A step's score is its count of jumps less the mean count. It is the derivative of the count's log likelihood by the
    log of that mean, so a price's derivative by that is the covariance of the payoff with the score.
    """

    SCORE = 0
    SCORED_PAYOFF = 1
    OVERNIGHT_DRIFT = 2  # the derivative by it


class Instruction(IntEnum):
    """The columns of `Program.code`.

    The target and the operands are registers, with these exceptions. The target of OUTPUT is the output's number. The A
    of STATE is a row of the state, and that of MOTION a motion. The target of BONDS is the state's row of the first
    forward that they discount by, whose accrual starts their table. An operation from SUM on has a list in
    `Program.lists`, which starts at A and names B operands.
    """

    OPERATION = 0
    TARGET = 1
    A = 2
    B = 3
    SLOT = 4  # where c, or the operation's table, is among the inputs; below 0 if it is not there
    IS_ACTIVE = 5  # whether the adjoint runs it
