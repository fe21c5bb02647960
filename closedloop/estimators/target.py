"""What a forecast aims at: the band's analytic signal, without phase shift.

    G(ω) = 2 |H(ω)|²  for ω > 0, else 0

H is a Butterworth band-pass of order 2, so G is that filter run forwards and backwards, and then the
Hilbert transform. Forecasts are made from the signal after a first-order high-pass, whose response is
divided out of G again. It sheds an offset, but turns a ramp into one. A second, slow high-pass sheds that
too, for the methods that do not learn to ignore it.
"""

import math

import numpy as np
from scipy import fft, signal

from closedloop.core.filters import Iir, butterworth
from closedloop.core.kernels import TAU
from closedloop.core.values import Complexes, Floats

_CORNER = 0.25  # of the high-pass, as a share of the band's lower edge
_SLOW_CORNER = 0.05  # of the second, which is low so as to leave the band all but untouched


def slow_high_pass(edges: tuple[float, float]) -> Iir:
    """The second high-pass alone, for a method that sheds an offset by itself."""
    return Iir(_section(_SLOW_CORNER * edges[0]))


def _section(corner: float) -> Floats:
    return butterworth(1, corner, "highpass", TAU)


class Target:
    """`edges` are in radians per sample, and times in samples."""

    def __init__(self, edges: tuple[float, float], *, sheds_ramp: bool = False) -> None:
        self.edges = edges
        self._band_pass = signal.butter(2, edges, "bandpass", fs=TAU, output="zpk")
        corners = (_CORNER, _SLOW_CORNER) if sheds_ramp else (_CORNER,)
        self._high_pass = np.vstack([_section(share * edges[0]) for share in corners])
        self.time_constant = -1 / math.log(np.abs(self._band_pass[1]).max())

    def high_pass(self) -> Iir:
        return Iir(self._high_pass)

    def response(self, omega: Floats, lead: float) -> Complexes:
        """G, advanced by `lead`."""
        gain = 2 * (omega > 0) * np.abs(signal.freqz_zpk(*self._band_pass, worN=omega)[1]) ** 2
        return np.asarray(gain * np.exp(1j * omega * lead))

    def weights(self, lead: float, past: int, future: int) -> Complexes:
        """Weights that give z(`lead`) from the high-passed samples at times 1 − `past` to `future`.

        They fade out over a time constant at each end, since a sharp cut would let mains hum through.
        """
        size = fft.next_fast_len(4 * (past + future))
        omega = TAU * np.arange(1, (size + 1) // 2) / size
        response = np.zeros(size, np.complex128)
        response[1 : len(omega) + 1] = self.response(omega, lead) / self.high_pass().response(omega)
        times = np.arange(1 - past, future + 1)
        inside = np.minimum(times + past, future + 1 - times) / self.time_constant
        return np.asarray(fft.ifft(response)[-times] * np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2)
