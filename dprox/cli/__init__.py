"""The `dprox` command: parse arguments, print progress and errors.

Commands import what they need when they run, so that `--help` is quick.
"""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from dprox.cli import demo, inspect, jobs, results, submit, track, view
from dprox.cli.flags import spelt
from dprox.cli.placement import RESUMABLE
from dprox.errors import OUT_OF_MEMORY, DproxWarning, InputError

BAD_INPUT, STOPPED = 2, 3
# What batch systems send at the end of a job's time: SLURM and PBS, SGE's s_rt, LSF and SGE's -notify, s_cpu.
_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU") if hasattr(signal, name)
]


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, not of the alphabet

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interruption:  # before click turns it into a bare "Aborted!"
            number = interruption.args[0] if isinstance(interruption, _Terminated) else signal.SIGINT
            _leave(f"Stopped. {_resume_hint(ctx)}".strip(), 128 + number)
        except MemoryError:
            _leave(f"Error: {OUT_OF_MEMORY}. {_resume_hint(ctx)}".strip(), STOPPED)
        except InputError as error:
            _leave(f"Error: {spelt(str(error))}", BAD_INPUT)
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            _leave(f"Error: {error}. {_resume_hint(ctx)}".strip(), STOPPED)


def _show_version(ctx: click.Context, param: click.Parameter, asked: bool) -> None:
    if asked:  # only then, since it may take a call to git
        from dprox import __version__

        click.echo(f"dprox, version {__version__}")
        ctx.exit()


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def dprox() -> None:
    """Find the piecewise structure of noisy signals and frames, with no parameter to tune.

    Exit status: 0 complete, 1 failures or damage, 2 bad input or usage, 3 stopped by the system.
    """


for _command in (
    demo.demo,
    *jobs.COMMANDS,
    track.track,
    inspect.info,
    inspect.verify,
    results.report,
    view.view,
    results.export,
    submit.submit,
):
    dprox.add_command(_command)


class _Terminated(KeyboardInterrupt):
    """A batch system's signal, by its number. It unwinds as Ctrl-C does."""


def _terminate(number: int, frame: Any) -> None:
    for each in _ENDINGS:  # they come in pairs, and the second must not cut short the cancelling of workers
        signal.signal(each, signal.SIG_IGN)
    raise _Terminated(number)


def _resume_hint(ctx: click.Context) -> str:
    if not ctx.meta.get(RESUMABLE):
        return ""
    without = ", without --overwrite," if "--overwrite" in ctx.obj else ""
    return f"Finished work is kept: run the same command again{without} to resume."


def _leave(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)


def _print_any_text() -> None:
    """Windows gives a pipe or a file its local code page, which has no λ."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower().replace("-", "") != "utf8":
            unasked = os.name == "nt" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if unasked else stream.encoding, errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command and exit with its status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    _print_any_text()
    # Nothing here gains from BLAS threads, and starting them delays every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for each in _ENDINGS:
        if signal.getsignal(each) != signal.SIG_IGN:
            signal.signal(each, _terminate)
    warnings.simplefilter("ignore", DproxWarning)  # they are stored, and printed with the summary
    try:
        status = dprox.main(arguments, "dprox", standalone_mode=False, obj=arguments)
    except click.exceptions.NoArgsIsHelpError as error:
        _leave(error.format_message(), BAD_INPUT)
    except click.ClickException as error:
        _leave(f"Error: {error.format_message()}", error.exit_code)
    sys.exit(status or 0)
