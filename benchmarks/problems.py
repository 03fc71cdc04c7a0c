"""The problems that the engine is measured on."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy.io

import mpqp
from tests.judges.solved import problem_named

MPC = ("integrators_2_10", "integrators_3_8", "masses_2_6", "masses_3_3")


def sample(name: str) -> mpqp.Problem:
    return problem_named(name).replace(name=name)


def pop_problems(path: Path) -> list[mpqp.Problem]:
    """The array of structs `problem` in a file of the POP library, named by position."""
    keywords = {
        "Q": "Q",
        "c": "c",
        "H": "Ht",
        "A": "A",
        "b": "b",
        "F": "F",
        "A_theta": "CRA",
        "b_theta": "CRb",
    }
    keywords |= {"theta_lb": "Tmin", "theta_ub": "Tmax"}
    structs = scipy.io.loadmat(path, struct_as_record=False)["problem"].ravel()
    return [
        mpqp.Problem(
            name=f"pop[{k}]",
            **{ours: np.asarray(getattr(s, theirs), float) for ours, theirs in keywords.items()},
        )
        for k, s in enumerate(structs)
    ]
