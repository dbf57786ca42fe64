"""An option is declared once, and the flags, the signatures and the stores agree with it."""

import dataclasses
import inspect
import pkgutil

import click
import numpy as np
import pytest

import dprox
from dprox import cli
from dprox.changes import ChangeOptions
from dprox.images import DenoiseOptions
from dprox.jobs.signals.records import FILTER
from dprox.options import Options, option, whole
from dprox.readers import ReadOptions
from dprox.signals import FilterOptions
from dprox.texture import SegmentOptions

pytestmark = pytest.mark.quick

JOBS = ["filter", "changes", "drops", "friction", "denoise", "segment", "sweep"]


def defaults(function):
    parameters = inspect.signature(function).parameters.items()
    return {name: each.default for name, each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("filter_signal", FilterOptions),
        ("find_changes", ChangeOptions),
        ("denoise_image", DenoiseOptions),
        ("segment_texture", SegmentOptions),
    ],
)
def test_a_function_has_its_declared_options(name, group):
    declared = {name: each.default for name, each in group.declared().items()}
    assert defaults(getattr(dprox, name)).items() >= declared.items()


@pytest.mark.parametrize("job", JOBS)
def test_flags_and_arguments_are_the_declared_options(job):
    function, command = getattr(dprox, f"run_{job}"), cli.dprox.commands[job]
    offered = pkgutil.resolve_name(f"{function.__module__}:{job.upper()}").offered()
    assert {param.name for param in command.get_params(click.Context(command))} >= offered.keys()
    arguments = defaults(function)
    assert arguments.keys() - offered.keys() == {"read", "client", "overwrite"}
    assert offered.keys() - arguments.keys() <= ReadOptions.declared().keys()
    differing = {n for n in offered.keys() & arguments.keys() if arguments[n] != offered[n].default}
    assert differing <= {"tolerance"} and all(arguments[name] is None for name in differing)


def test_an_undeclared_argument_is_an_error(tmp_path):
    with pytest.raises(TypeError, match="ordre"):
        FILTER.job(np.zeros(9), {"ordre": 1}, tmp_path, overwrite=False)
    with pytest.raises(TypeError, match="ordre"):
        FilterOptions.of_call({"z": None, "ordre": 1}, besides=("z",))


def release(seen, *declaration, **keywords):
    """`run_filter` as it would be with one more option, `extra`."""
    fields = [("extra", int, option(*declaration, whole(), "", **keywords))]
    group = dataclasses.make_dataclass("Later", fields, bases=(Options,), frozen=True)

    def build(inputs, *groups):
        *others, later, read = groups
        seen.append(later.extra)
        job = FILTER.build(inputs, *others, read)
        return dataclasses.replace(job, options=job.options | later.to_dict())

    kind = dataclasses.replace(FILTER, build=build, groups=(*FILTER.groups, group))
    return lambda *paths, **given: kind.run(*paths, read=None, client=None, overwrite=False, lam=1, **given)


def test_a_store_resumes_under_a_release_with_a_new_option(tmp_path):
    paths, seen = (np.arange(50.0), tmp_path / "out.zarr"), []
    dprox.run_filter(*paths, lam=1)
    assert release(seen, 3)(*paths).complete
    assert release(seen, 3, before=1)(*paths).complete
    assert release(seen, 3, before=1)(*paths, extra=1).complete
    assert seen == [3, 1, 1]
    with pytest.raises(dprox.InputError, match="extra was 1 and is now 2"):
        release(seen, 3, before=1)(*paths, extra=2)


def test_a_store_keeps_the_default_that_it_was_written_with(tmp_path):
    z, seen = np.arange(50.0), []
    release(seen, 3)(z, tmp_path / "default.zarr")
    assert release(seen, 4)(z, tmp_path / "default.zarr").complete
    assert seen == [3, 3]
    release(seen, 3)(z, tmp_path / "chosen.zarr", extra=5)
    with pytest.raises(dprox.InputError, match="extra was 5 and is now 4"):
        release(seen, 4)(z, tmp_path / "chosen.zarr")
