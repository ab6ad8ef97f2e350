"""Holding the linear algebra libraries to one thread while a plan is computed.

NumPy, SciPy and CasADi each bring a pool of threads. On matrices of our size the pools only get
in each other's way, and a solve takes up to several times as long as on one thread.
"""

from contextlib import AbstractContextManager
from functools import cache

import casadi
import threadpoolctl


class _CasadiOpenBlas(threadpoolctl.OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _pools() -> threadpoolctl.ThreadpoolController:
    casadi.has_nlpsol("ipopt")  # Loads its library, which is found only once it is loaded.
    if hasattr(threadpoolctl, "register"):  # Before version 3.2, CasADi's pool is left as it is.
        threadpoolctl.register(_CasadiOpenBlas)
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _pools().limit(limits=1, user_api="blas")
    return limit
