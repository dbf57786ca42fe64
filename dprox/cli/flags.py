"""Flags that several commands share, and the text that some of them take."""

import dataclasses
import os
import re
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    """Several decorators as one, in the order that `--help` lists them."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


class Numbers(click.ParamType):
    """One number, several with commas, a .npy or text file of them, or one of a few words."""

    name = "numbers"

    def __init__(self, *words: str) -> None:
        self.words = words

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        import numpy as np

        if not isinstance(value, str) or value in self.words:
            return value
        try:
            if not os.path.isfile(value):
                numbers = tuple(map(float, value.split(",")))
                return numbers if len(numbers) > 1 else numbers[0]
            if value.lower().endswith(".npy"):
                return np.load(value, allow_pickle=False)
            with open(value, encoding="utf-8-sig") as file:
                return np.loadtxt(line.replace(",", " ") for line in file)
        except (ValueError, OSError, EOFError):
            forms = [*self.words, "a number", "numbers with commas"]
            self.fail(f"{value!r} is not {', '.join(forms)} or a file of numbers", param, ctx)


class Axis(Numbers):
    """The values of one axis of a grid: listed, or LOW:HIGH:COUNT spaced logarithmically."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        import numpy as np

        if not isinstance(value, str) or ":" not in value:
            return np.atleast_1d(super().convert(value, param, ctx))
        try:
            low, high, count = value.split(":")
            if min(float(low), float(high)) > 0 and 0 < int(count) <= 1000:
                return np.geomspace(float(low), float(high), int(count))
        except ValueError:
            pass
        self.fail(f"{value!r} is not LOW:HIGH:COUNT with positive ends, such as 0.1:10:15", param, ctx)


def _pair(pattern: str, form: str) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def parse(ctx: click.Context, param: click.Parameter, value: str | None) -> Any:
        if value is None:
            return None
        if not (match := re.fullmatch(pattern, value.strip())):
            raise click.BadParameter(f"{value!r} is not {form}")
        return int(match[1]), int(match[2])

    return parse


class ReadingCommand(click.Command):
    """A command that also has the flags of `ReadOptions` for "signals", "frames" or "both".

    They are added on first use, since listing the commands should not import the readers.
    """

    def __init__(self, *args: Any, reads: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._reads: str | None = reads

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if self._reads:
            from dprox.readers import ReadOptions

            types = {"rate": float, "skip_rows": int}
            self.params += [
                click.Option(
                    [f"--{field.name.replace('_', '-')}"],
                    type=types.get(field.name, str),
                    multiple=field.metadata["many"],
                    help=field.metadata["help"],
                )
                for field in dataclasses.fields(ReadOptions)
                if "both" in (self._reads, field.metadata["for"]) or self._reads == field.metadata["for"]
            ]
            self._reads = None
        return super().get_params(ctx)


paths = together(
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    click.option("-o", "--output", required=True, metavar="OUT.zarr", help="The store to write or resume."),
)
placement = together(
    click.option("--overwrite", is_flag=True, help="Replace the run that the output holds."),
    click.option("--workers", type=click.IntRange(min=1), help="Local workers.  [default: the usable CPUs]"),
    click.option("--scheduler", metavar="ADDRESS|FILE", help="Use a running dask scheduler."),
    click.option("--cluster", metavar="PROFILE", help="Start workers through a batch system."),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
)
# What `dprox submit` adds to a job's command line.
stages = together(
    click.option("--stage", type=click.Choice(["estimate", "tune", "run", "finalise"]), hidden=True),
    click.option("--share", callback=_pair(r"(\d+)/([1-9]\d*)", "I/N"), hidden=True),
)
seed = click.option("--seed", type=int, help="Seeds the tuning's random probe.  [default: 0]")
search = click.option("--search", type=click.Choice(["auto", "grid", "bfgs"]), help="How SURE is minimised.")
lam = click.option(
    "--lam", type=Numbers(), help="λ, in the data's units; larger is smoother.  [default: tuned]"
)
noise = click.option(
    "--noise",
    type=Numbers("auto", "white", "paper"),
    metavar="MODEL",
    help="auto, white, paper, a standard deviation (or one per channel), or a file with a covariance.",
)
kernel = click.option("--kernel", type=Numbers(), help="A known blur: its coefficients, or a file of them.")
octaves = click.option(
    "--octaves",
    metavar="FIRST-LAST",
    callback=_pair(r"(\d+)\s*(?:[-:, ]|\.\.)\s*(\d+)", "FIRST-LAST, such as 1-3"),
    help="The wavelet octaves that describe a texture.",
)
tolerance = click.option("--tolerance", type=float, help="The relative duality gap at which a solve stops.")
refine = click.option("--refine/--no-refine", default=True, help="--no-refine is the paper's procedure.")
tuning = together(lam, noise, search, seed)
cleaning = together(
    click.option("--clean/--no-clean", default=None, help="Remove spikes and hum.  [default: when tuning]"),
    click.option("--refit", is_flag=True, help="Refit the segments without shrinkage."),
)
stack = together(
    click.option(
        "--tune", type=click.Choice(["dataset", "frame"]), help="Tune once per input, or per frame."
    ),
    click.option("--pixel-size", type=float, help="The side of a pixel, in --pixel-unit."),
    click.option("--pixel-unit", help="The unit of --pixel-size, such as mm."),
    click.option("--fps", type=float, help="Frames per second of the input."),
    click.option("--unit-frames", type=int, help="Frames per unit of work, and per shard."),
)
