from typing import NamedTuple


class Result(NamedTuple):
    status: int
    out: str
    err: str


def caller(main, capsys):
    """Run a command in this process."""

    def call(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return call
