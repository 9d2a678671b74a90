"""What can go wrong. Each message says what happened, where, and what to do."""


class IecbatError(Exception):
    """A problem that the user can put right. It is shown without a traceback."""


class ConfigError(IecbatError):
    """A campaign or station file is wrong."""


class StationError(IecbatError):
    """The station cannot run what was selected."""


class EvidenceError(IecbatError):
    """The evidence folder cannot be read, written or continued."""


class MismatchError(EvidenceError):
    """A test asks for something other than what the journal recorded."""


class InstrumentError(IecbatError):
    """An instrument refused a command, or did not do as it was told."""


class LinkError(InstrumentError):
    """No usable reply came. Whether a write took effect is unknown."""


class SensorError(InstrumentError):
    """The instrument answered, but with a fault or an over-range code in place of a value."""


class DriverError(InstrumentError):
    """A driver raised an exception that it should not have. What the instrument did is unknown."""


class Invalid(Exception):
    """The bench missed the test's conditions. This says nothing of the sample."""


class Interrupted(Exception):
    """A step that must run in one piece was broken, and its result is void."""


class ChannelFailed(Interrupted):
    """A step was broken by its own channel, and not by its chamber or by a stop."""


class Pending(Exception):
    """The test cannot be judged yet."""


class Withdrawn(Pending):
    """A prompt was taken back, because its sample has tripped the bench."""


class NotApplicable(Exception):
    """The standard does not ask this test of this product."""
