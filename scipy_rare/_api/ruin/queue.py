"""A queue with Poisson arrivals and one server."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.hints import QUESTIONS, Hinting
from ..._model.sums import Independent
from ..._model.surplus import maximal_loss
from ..sum_tail import SumTail
from .arguments import as_given, load_of, number_above, parse_claims


class MG1(Hinting):
    """The M/G/1 queue in its steady state, served first come, first served.

    Parameters
    ----------
    service : law, SumTail or float
        The service time: any law with a finite mean and no negative values, observed times from
        `empirical` included. A number stands for a constant, and gives the M/D/1 queue.
    rate : float, optional
        The mean number of arrivals in a unit of time.
    rho : float, optional
        The utilisation, ``rate * service.mean()``, which must be below 1. Give this or `rate`.

    Attributes
    ----------
    service, rate, rho
        As above, whichever were given; read-only.
    waiting_time, sojourn_time : SumTail

    Examples
    --------
    >>> from scipy import stats
    >>> from scipy_rare import MG1
    >>> queue = MG1(stats.expon(), rate=0.5)
    >>> queue.waiting_time.sf([0, 50])
    array([5.00000000e-01, 6.94397193e-12])
    >>> queue.sojourn_time.mean()
    2.0
    >>> MG1(1.0, rate=0.9).waiting_time.sf(30)
    0.00186700079853
    """

    __module__ = "scipy_rare"
    _advice = dict.fromkeys(
        [*QUESTIONS, "mean"], "Use `waiting_time.{name}` or `sojourn_time.{name}`."
    )

    @np.errstate(all="ignore")
    def __init__(self, service: Any, *, rate: float | None = None, rho: float | None = None):
        term = parse_claims(service, "service")
        self._service = as_given(service)
        if (rate is None) == (rho is None):
            raise ValueError("Give exactly one of `rate` and `rho`.")
        given = {"rate": rate, "premium": 1.0, "rho": rho}
        if rho is None:
            rate = number_above(rate, "rate")
            rho = load_of(rate, term.mean(), 1.0)
        else:
            rho = number_above(rho, "rho")
            rate = rho / term.mean()
        if rho >= 1:
            raise ValueError(
                f"The queue is unstable: `rho`, the rate times the mean service time, is {rho:g}, "
                "and must be below 1."
            )
        self._loss = maximal_loss(term, rate, 1.0, rho, given)
        self._waiting_time = SumTail._of(self._loss)
        self._sojourn_time = SumTail._of(Independent((self._loss, term)))

    def __repr__(self) -> str:
        return f"MG1({self._loss.claims!r}, rate={self.rate:.6g})"

    @property
    def service(self) -> Any:
        """The law of one service time."""
        return self._service

    @property
    def rate(self) -> float:
        """The mean number of arrivals in a unit of time."""
        return self._loss.rate

    @property
    def rho(self) -> float:
        """The share of the time that the server is busy."""
        return self._loss.rho

    @property
    def waiting_time(self) -> SumTail:
        """The time from arrival to the start of service. It is 0 with probability ``1 - rho``."""
        return self._waiting_time

    @property
    def sojourn_time(self) -> SumTail:
        """The waiting time plus the service time."""
        return self._sojourn_time
