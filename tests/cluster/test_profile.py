from pathlib import Path

import dask
import pytest

from dprox import InputError
from dprox.cluster.profile import SYSTEMS, import_jobqueue, load_profile
from dprox.cluster.scripts import worker_script

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
CORES = {"slurm": "--cpus-per-task=16", "pbs": "ncpus=16", "sge": "-pe smp 8", "lsf": "#BSUB -n 16"}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_shipped_profiles_load(system):
    profile = load_profile(DEPLOY / f"{system}.yaml")
    assert (profile.system, profile.driver["cores"], profile.tls) == (system, 1, True)
    assert profile.memory_per_worker == 1_500_000_000
    assert CORES[system] in worker_script(profile, ["ADDRESS"], None, Path("logs"))


def test_a_named_profile_inherits_from_its_system():
    import_jobqueue()
    site = {"jobqueue.slurm.account": "site", "jobqueue.slurm.interface": "ib0", "jobqueue.slurm.job-cpu": 8}
    with dask.config.set(site | {"jobqueue.my_lab": {"system": "slurm", "cores": 4, "memory": "8GB"}}):
        profile = load_profile("my-lab")
        with pytest.raises(InputError, match=r"no profile is named 'mylab' .*has my_lab"):
            load_profile("mylab")
        with pytest.raises(InputError, match="profile slurm: cores is missing"):
            load_profile("slurm")
    script = worker_script(profile, ["ADDRESS"], None, Path("logs"))
    assert all(part in script for part in ("#SBATCH -A site", "--interface ib0", "--nworkers 4 --nthreads 1"))
    assert profile.listen == {"interface": "ib0"}
    assert profile.driver["job-cpu"] is None


def test_the_scheduler_has_an_interface_of_its_own(profile):
    loaded = load_profile(profile(**{"interface": "ib0", "scheduler-options": {"interface": "eth0"}}))
    assert (loaded.listen, loaded.worker["interface"]) == ({"interface": "eth0"}, "ib0")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waltime": "1:00"}, "unknown key 'waltime'; did you mean 'walltime'"),
        ({"partition": "a"}, "did you mean 'queue'"),
        ({"lsf-units": "mb"}, "unknown key 'lsf-units'"),
        ({"driver": {"jobs": 2}}, "unknown key 'driver.jobs'"),
        ({"scheduler-options": {"hots": "a"}}, "did you mean 'host'"),
        ({"system": "condor"}, "system must be one of"),
        ({"walltime": 43200}, "walltime needs quotes"),
        ({"driver": {"walltime": 43200}}, "driver.walltime needs quotes"),
        ({"memory": 16}, "with its unit"),
        ({"memory": "plenty"}, "with its unit"),
        ({"cores": "all"}, "cores must be a whole number"),
        ({"jobs": 0}, "jobs must be a whole number"),
        ({"processes": 2}, "at most cores"),
        ({"queue": "a\necho b"}, "queue must be one word"),
        ({"job-script-prologue": "module load python"}, "must be a list"),
        ({"start-timeout": "soon"}, "must be a duration"),
        ({"tls": "maybe"}, "true or false"),
    ],
)
def test_a_bad_key_is_named(profile, change, message):
    with pytest.raises(InputError, match=message) as caught:
        load_profile(profile(**change))
    assert "profile.yaml" in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "text", [None, "", "- a", "a: [", "jobqueue: {a: {}, b: {}}", "jobqueue: {a: 1}", "\0"]
)
def test_a_bad_file_gives_one_line(tmp_path, text):
    if text is not None:
        (tmp_path / "site.yaml").write_text(text)
    with pytest.raises(InputError, match=r"site\.yaml") as caught:
        load_profile(tmp_path / "site.yaml")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("system", "good", "bad"),
    [("lsf", "2:00", "02:00:00"), ("lsf", "90", "1h"), ("sge", "2:00:00", "2:00"), ("slurm", "1-12", "2h")],
)
def test_a_walltime_is_in_its_systems_format(profile, system, good, bad):
    assert load_profile(profile(system=system, walltime=good)).driver["walltime"] == good
    for keys in ({"walltime": bad}, {"driver": {"walltime": bad}}):
        with pytest.raises(InputError, match=f"walltime must be .* on {system.upper()}"):
            load_profile(profile(system=system, **keys))


@pytest.mark.parametrize(
    ("keys", "shell"),
    [
        ({}, "/bin/bash"),
        ({"shebang": "#!/opt/zsh -l"}, "/opt/zsh"),
        ({"job-extra-directives": ["-S /x"]}, "/x"),
    ],
)
def test_a_grid_engine_script_names_its_shell_once(profile, keys, shell):
    script = worker_script(load_profile(profile(system="sge", **keys)), ["ADDRESS"], None, Path("logs"))
    assert [line for line in script.splitlines() if line.startswith("#$ -S")] == [f"#$ -S {shell}"]
