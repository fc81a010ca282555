"""`pdi compile`."""


def command() -> None:
    """Check the circuits, compile them with MP-SPDZ if it is installed, and warm the kernels."""
    from pdi.runner.warm_up import prepare

    prepare()
