"""The paper's equations as plain dense matrices: the study's reference for both correctness and speed.

It takes its channels and estimates from the study's `Draw`, and shares no arithmetic with the package.
"""

import numpy as np
import scipy.linalg
import scipy.optimize

from loopback.study import Setting
from loopback.study.draws import Draw
from phy.arrays import ComplexArray, RealArray

N, L = 128, 32
F = scipy.linalg.dft(N, scale="sqrtn")
A = np.vstack([np.eye(N)[-L:], np.eye(N)])
B = np.eye(N + L)[L:]


def received(taps: ComplexArray) -> ComplexArray:
    """F·B·H."""
    return np.asarray(F @ B @ scipy.linalg.circulant(np.pad(taps, (0, N + L - len(taps)))))


def water_filled(gains: RealArray, total: float) -> RealArray:
    level = scipy.optimize.brentq(lambda mu: np.maximum(mu - 1 / gains, 0).sum() - total, 0, 1e12, xtol=1e-14)
    return np.asarray(np.maximum(level - 1 / gains, 0))


class DenseNetwork:
    """Everything about one draw that does not depend on θ. For the `full` profile and the OFDM receiver."""

    def __init__(self, draw: Draw, setting: Setting) -> None:
        self.setting, self.noise = setting, 10 ** (-setting.snr_db / 10)
        users = np.array_split(np.arange(-N // 2, N // 2) % N, setting.macro_users)
        masks = [np.diag(np.isin(np.arange(N), own)) for own in users]

        def to_macro_users(taps: ComplexArray) -> ComplexArray:
            return np.asarray(sum(mask @ received(h) for mask, h in zip(masks, taps, strict=True)))

        def gains(matrix: ComplexArray) -> RealArray:
            return np.asarray(np.abs(np.diag(matrix @ A @ F.conj().T)) ** 2)

        macro_gains = gains(to_macro_users(draw.macro_to_macro.taps))
        powers = water_filled(macro_gains / self.noise, N)
        self.macro_signal = powers * macro_gains
        self.macro_at_small = [setting.alpha * powers * gains(received(h)) for h in draw.macro_to_small.taps]

        known_to_macro, known_to_small = draw.estimates(setting)
        self.mode_gains, self.to_macro, self.to_small = [], [], []
        for cell in range(setting.cells):
            basis = scipy.linalg.null_space(to_macro_users(known_to_macro.taps[cell]))
            if setting.strategy == "b":
                basis = np.linalg.qr(basis @ np.linalg.inv(basis[:L] - basis[N:]))[0]
                others = np.vstack(
                    [received(h) @ basis for h in np.delete(known_to_small.taps[cell], cell, 0)]
                )
                columns = basis[:, np.argsort(np.linalg.norm(others, axis=0))]
            else:
                _, values, right = np.linalg.svd(received(known_to_small.taps[cell, cell]) @ basis)
                columns = basis @ right.conj().T
                self.mode_gains.append(values**2)
            self.to_macro.append(to_macro_users(draw.small_to_macro.taps[cell]) @ columns)
            self.to_small.append([received(h) @ columns for h in draw.small_to_small.taps[cell]])

    def rates(self, streams: int) -> RealArray:
        """The macro's alone and among small cells, and the small cells' per-subcarrier and log-det rates."""
        setting, cells = self.setting, range(self.setting.cells)
        energy, tau = 10 ** (setting.power_db / 10) * (N + L), 1000 * setting.training
        slots, powers = [list(cells)], [np.full(streams, energy / streams) for _ in cells]
        if setting.strategy == "tdma":
            slots = [[cell] for cell in cells]
            powers = [
                water_filled(g[:streams] / (self.noise + setting.alpha), energy) for g in self.mode_gains
            ]

        def bits(sinr: RealArray) -> float:
            return float(np.log2(1 + (sinr**2 * tau / (1 + (1 + tau) * sinr) if tau else sinr)).sum())

        def covariance(channel: ComplexArray, cell: int) -> ComplexArray:
            return np.asarray(channel[:, :streams] @ np.diag(powers[cell]) @ channel[:, :streams].conj().T)

        macro = per_subcarrier = logdet = 0.0
        for sending in slots:
            leakage = sum(np.diag(covariance(self.to_macro[cell], cell)).real for cell in sending)
            macro += bits(self.macro_signal / (leakage + self.noise))
            for user in sending:
                signal = covariance(self.to_small[user][user], user)
                rest = np.diag(self.macro_at_small[user] + self.noise).astype(complex)
                rest = rest + sum(
                    covariance(self.to_small[cell][user], cell) for cell in sending if cell != user
                )
                per_subcarrier += bits(np.diag(signal).real / np.diag(rest).real)
                logdet += np.linalg.slogdet(np.eye(N) + np.linalg.solve(rest, signal))[1] / np.log(2)
        alone = np.log2(1 + self.macro_signal / self.noise).sum()
        share = (1 - setting.training) / len(slots)
        return np.asarray(np.array([alone, share * macro, share * per_subcarrier, share * logdet]) / (N + L))
