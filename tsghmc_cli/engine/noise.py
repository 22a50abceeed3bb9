"""Random numbers: a xoshiro256++ generator a lane (Blackman and Vigna, 2021), and Box–Muller normals."""

import enum
import math

import numba
import numpy as np

from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.functions import ONE_BITS, log, polynomial
from tsghmc_cli.compiled.packs import WIDTH, as_floats, as_words, fma, packs, slot, sqrt
from tsghmc_cli.compiled.structs import Struct, aligned, array, call, integer, starting_at

_ROWS_AT_ONCE = 16  # few enough that a block of draws stays in the first-level cache


class Purpose(enum.IntEnum):
    """What a stream of random numbers is for. Its number is part of the seed, so none may ever change."""

    START = 0
    PATH = 1
    EXTRA = 2
    NORMALS = 3
    UNIFORMS = 4
    BRIDGE = 5
    MEASURES = 6
    ACCEPT = 7
    TEMPERATURE = 8


def generator(seed: int, *purpose: int, skip: int = 0) -> np.random.Generator:
    """NumPy's generator for this purpose, `skip` words into its stream."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=purpose))
    return np.random.Generator(bits.advance(skip))


class NoiseStream(Struct):
    """Draws for several steps at once. What a lane gets depends on its seed and on `per_step` alone."""

    state = array("state_rows", "state_lanes")  # the generators' 64-bit words
    rows = integer()
    lanes = integer()
    buffer = array("rows", "lanes")
    pairs = integer()
    work = array("pairs")
    per_step = integer()
    period = integer()  # steps between refills: a power of two
    fill = integer()  # the kernel that refills the buffer; 0 leaves it as it is

    def saved_state(self) -> dict[str, np.ndarray]:
        return {"state": self.state, "buffer": self.buffer}


def fill_uniforms(stream: NoiseStream) -> None:
    """Multiples of 2⁻⁵² in [0, 1)."""
    state = stream.state
    buffer = stream.buffer
    for c in packs(stream.lanes):
        s0 = as_words(state[0, c])
        s1 = as_words(state[1, c])
        s2 = as_words(state[2, c])
        s3 = as_words(state[3, c])
        for row in range(stream.rows):
            total = s0 + s3
            word = ((total << 23) | (total >> 41)) + s0
            shifted = s1 << 17
            s2 ^= s0
            s3 ^= s1
            s1 ^= s2
            s0 ^= s3
            s2 ^= shifted
            s3 = (s3 << 45) | (s3 >> 19)
            buffer[row, c] = as_floats((word >> 12) | ONE_BITS) - 1.0
        state[0, c] = as_floats(s0)
        state[1, c] = as_floats(s1)
        state[2, c] = as_floats(s2)
        state[3, c] = as_floats(s3)


# sin(πx)/x and cos(πx) for |x| ≤ ½, as series in x², to within 1e-12.
_sine = polynomial([(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)], 7, reach=0.25)
_cosine = polynomial([(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(12)], 7, reach=0.25)
_uniforms = inline(fill_uniforms)


def fill_normals(stream: NoiseStream) -> None:
    """The first half of the uniforms gives angles, and the second half radii, which reach 8.49."""
    _uniforms(stream)
    first = stream.buffer
    second = starting_at(stream.buffer, stream.rows // 2)
    logs = stream.work
    # Two short loops keep more iterations in flight than one long one.
    for k in packs(stream.pairs):
        logs[k] = log(1.0 - second[k])
    # Backwards, because the last span of the first half may run into the second.
    for index in range((stream.pairs - 1) // WIDTH, -1, -1):
        k = slot(index)
        x = first[k] - 0.5  # half the angle, over π
        sine = x * _sine(x * x)
        diameter = sqrt(-8.0 * logs[k])
        scaled = diameter * sine
        first[k] = fma(scaled, sine, -0.5 * diameter)
        second[k] = scaled * _cosine(x * x)


@numba.njit(inline="always")  # Numba lets no separate function without its runtime return an array
def draws(stream: NoiseStream, steps_before: int) -> np.ndarray:
    """The rows of the buffer for the next step. It is refilled when it has been used up."""
    position = steps_before & (stream.period - 1)
    if position == 0 and stream.fill:
        call(stream.fill, stream)
    return starting_at(stream.buffer, position * stream.per_step)


def make_stream(per_step: int, lanes: int, seeds: np.ndarray | None, normal: bool = True) -> NoiseStream:
    """A stream with a generator for each row of `seeds`. Without seeds it holds zeros and draws nothing."""
    if seeds is None or per_step == 0:
        return NoiseStream(state=aligned(4, lanes), buffer=aligned(per_step, lanes), per_step=per_step, period=1)
    period = _steps_between_refills(per_step, normal)
    stream = NoiseStream(
        state=aligned(4, lanes), buffer=aligned(period * per_step, lanes), per_step=per_step, period=period
    )
    stream.state.view(np.uint64)[:] = np.transpose(seeds)
    stream.work = aligned(stream.buffer.size // 2 if normal else 0)
    stream.fill = compiled(fill_normals if normal else fill_uniforms).address
    return stream


def _steps_between_refills(per_step: int, normal: bool) -> int:
    period = 1
    while period * per_step < _ROWS_AT_ONCE:
        period *= 2
    if normal and period * per_step % 2:  # normals come in pairs
        period *= 2
    return period


def lane_seeds(seed: int, purpose: tuple[int, ...], first_chain: int, lanes: int) -> np.ndarray:
    """Four words a chain, which depend on the seed, the purpose and the chain's number."""
    return generator(seed, *purpose, skip=4 * first_chain).bit_generator.random_raw((lanes, 4))
