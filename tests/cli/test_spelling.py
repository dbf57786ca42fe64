import pytest

from dprox.spelling import as_flags

OPTIONS = ["clean", "variance", "by", "states", "lam", "pixel_size", "noise"]


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("if they are signal, use clean=False", "if they are signal, use --no-clean"),
        ("try variance=True, or states=3.", "try --variance, or --states 3."),
        ("(by=\"tone\") or by='motion'; give `noise`", "(--by tone) or --by motion; give --noise"),
        ("a smaller lam, such as lam=(0.5, 1e-3)", "a smaller --lam, such as --lam 0.5,1e-3"),
        ("give noise, or leave out states or by", "give --noise, or leave out --states or --by"),
        ("noise must be above 0, like pixel_size", "--noise must be above 0, like --pixel-size"),
    ],
)
def test_options_become_flags(text, spelt):
    assert as_flags(text, OPTIONS) == spelt


@pytest.mark.parametrize(
    "text",
    [
        "they give noise a colour, which is clean, and the states differ by little",
        "runs/lam=3/pixel_size.csv and lam=3.csv and pixel_size.npy are gone",
        "--lam is spelt already, as are --select by=0 and --vary lam=1",
        "sigma=2 is no option, and 'pixel_size' is a column",
    ],
)
def test_other_words_are_left(text):
    assert as_flags(text, OPTIONS) == text
