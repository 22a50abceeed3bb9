import numba


@numba.njit(cache=True)
def power(x, exponent):
    return x**exponent
