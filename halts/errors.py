"""The errors shown to users. Each message is one sentence that names the place and the cause."""


class HaltsError(Exception):
    """Something failed that was not the input's fault. The command line exits 1."""


class InputError(HaltsError):
    """A file, event, rulebook or option is wrong. The command line exits 2."""
