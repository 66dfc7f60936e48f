"""Cut every run short, so that all examples of the manual can be run in the time of a few."""

import functools

import pgre

_MOST = {"warmup": 40, "draws": 24, "chains": 2}


def hurry(patch):
    for owner, name, most in (
        (pgre, "fit", _MOST),
        (pgre, "evaluate", _MOST),
        (pgre, "calibrate", {"replicates": 20}),
        (pgre.Fit, "resume", {"draws": 48}),
    ):
        patch(owner, name, _capped(getattr(owner, name), most))


def _capped(function, most):
    @functools.wraps(function)
    def capped(*arguments, **options):
        options |= {name: min(options.get(name) or limit, limit) for name, limit in most.items()}
        return function(*arguments, **options)

    return capped
