"""How a fit can turn out, and what to tell the user. Apart from the fitting code, which is slow to import."""

from typing import Literal, TypeAlias

Status: TypeAlias = Literal["ok", "not-converged", "not-identified", "extrapolates"]

FAULTS: dict[str, str] = {
    "not-converged": "did not converge: no clear best fit was found",
    "not-identified": "is not identified: these data cannot pin down its preference or its spatial pattern",
    "extrapolates": "extrapolates wildly: its total rests on places unlike any that were surveyed",
}
