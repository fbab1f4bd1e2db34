"""The errors that gasjax raises on purpose. Each message names a cause and a remedy."""


class GasjaxError(Exception):
    """Base of every error that is the input's doing rather than a bug."""


class InputError(GasjaxError):
    """A case, a data file or an argument is wrong."""


class InfeasibleError(InputError):
    """No schedule can meet all the terms of the contract."""


class DeviceError(GasjaxError):
    """The device is not there, or the job does not fit on it."""


class NumericalError(GasjaxError):
    """A computation gave no number that can be trusted."""
