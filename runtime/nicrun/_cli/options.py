"""A parser that drops no option in silence."""

import argparse
from typing import Any


class Parser(argparse.ArgumentParser):
    """An option that takes one value is refused a second time. One that takes a list adds to it."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.register("action", None, _Once)


class _Once(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("_given", set())
        if self.dest in given and self.nargs == "+":
            values = [*getattr(namespace, self.dest), *values]
        elif self.dest in given:
            parser.error(f"{option} is given twice, and takes one value")
        given.add(self.dest)
        setattr(namespace, self.dest, values)
