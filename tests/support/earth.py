"""Seeded sites, soundings of them at the level of gated data, and the papers' numerical experiments."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.io import loadmat

import spinwell
from acq.modes.adaptive.planner import next_round
from acq.modes.adaptive.settings import OPENING
from dsp.earth.kernel import Layout, layer_boundaries
from dsp.earth.layout import Earth, Loop
from dsp.earth.sensitivity import HZ_PER_NT
from dsp.inversion.amplitudes import invert_amplitudes
from dsp.inversion.data import Timing
from dsp.inversion.design import PlannedSounding
from dsp.steady.gate import Gate
from hardware_sim.site.bloch import Shape
from hardware_sim.site.ground import Aquifer, LayeredGround
from hardware_sim.site.scene import Receiver
from hardware_sim.site.sequences import Repeated
from spinwell.analyses.profile.stacks import GatedStacks
from spinwell.results.sounding import SoundingResult
from spinwell.results.trains import TrainsResult
from spinwell.site.settings import SiteSettings
from tests.support.geology import seeded_site  # noqa: F401 (campaigns take both from here)

PULSE_S, OFFSET_HZ = 0.04, 1.5
EDGES_S = np.geomspace(0.01, 1.01, 15)
GMR_SITE = ("--loop", "square:100", "--turns", 1, "--inclination", -43.9)
DEPTHS_M = (20, 40, 60)
# Grombacher 2022: periods between pulses, whether they alternate, Larmor less transmit frequency, and pulse length.
GROMBACHER = ((200, False, 5.0, 0.01), (400, False, 2.5, 0.01), (800, False, 1.25, 0.04), (200, True, 0.0, 0.01))
CURRENTS_A = tuple(np.geomspace(5, 170, 16))
TRAIN_DEAD_TIME_S = 0.008
_ACROSS_A_GATE = (np.arange(32) + 0.5) / 32


def seeded_ground(seed):
    """Three to five sharp layers, by turns poor and rich in water, under the bench's 50 m square."""
    rng = np.random.default_rng([7, seed])
    tops_m = np.r_[0, np.cumsum(rng.uniform(4, 18, rng.integers(2, 5)))]
    layers = []
    for at, (top_m, bottom_m) in enumerate(zip(tops_m, [*tops_m[1:], 150.0], strict=True)):
        water, t2star_s = ((0.12, 0.4), (0.1, 0.4)) if at % 2 else ((0.01, 0.1), (0.05, 0.2))
        layers.append(Aquifer(top_m, bottom_m, *np.exp(rng.uniform(*np.log([water, t2star_s]).T))))
    return LayeredGround(tuple(layers))


class GatedSite:
    """Gives the gated stacks and trains that the pipeline would, for white noise of this density, without the samples.

    Single pulses come every `period_s`, which by default lets the water recover. `ring_s` is the tuned loop's.
    """

    def __init__(self, ground, seed, noise_v_per_rthz=4e-9, period_s=np.inf, ring_s=0.0):
        self.ground, self.site = ground, SiteSettings(**ground.description())
        self._seed, self._density, self._ring_s = seed, noise_v_per_rthz, ring_s
        self._heard, self._period_s = ground.heard_by(Receiver()), period_s
        rng = np.random.default_rng([11, seed])
        self.magnetometer_error_hz = rng.choice([-1, 1]) * rng.uniform(0.1, 0.6)

    @cached_property
    def _stacked(self):
        return Repeated(self._heard, Shape(PULSE_S, self._ring_s), OFFSET_HZ, self._period_s, None)

    def results(self, moments_as, stacks):
        """`stacks` maps a moment's index to its pulses. More stacks add to the same noise records."""
        larmor_hz = HZ_PER_NT * self.ground.earth.field_nt
        moments = [self._moment(index, float(moments_as[index]), count) for index, count in sorted(stacks.items())]
        rows = {key: np.array([moment[key] for moment in moments]) for key in moments[0]}
        quality = {"grade": "quantitative", "snr": np.mean(rows["signal_v"] / rows["noise_v"])}
        result = SoundingResult({"larmor_hz": larmor_hz, "quality": quality, "findings": [], "warnings": []})
        result.gated = GatedStacks(
            **rows,
            edges_s=EDGES_S,
            transfer=np.zeros((len(moments), 0)),
            larmor_hz=larmor_hz,
            transmit_frequency_hz=larmor_hz - OFFSET_HZ,
            pulse_length_s=PULSE_S,
        )
        return result

    def _envelope_v(self, moment_as, age_s):
        return self._stacked.signal(moment_as).envelope_v(age_s)

    def _moment(self, index, moment_as, stacks):
        clean_v = self._envelope_v(moment_as, _within(EDGES_S)).mean(axis=1)
        pulse_sd_v = self._density / np.sqrt(np.diff(EDGES_S))
        draws = np.random.default_rng([self._seed, round(1e6 * moment_as)]).standard_normal(
            (stacks, len(pulse_sd_v), 2)
        )
        value_v, sd_v = clean_v + pulse_sd_v * (draws.mean(axis=0) @ [1, 1j]), pulse_sd_v / np.sqrt(stacks)
        noise_v = self._density * np.sqrt(np.pi / 2 * 200 / stacks)  # Legchenko's, in 200 Hz
        signal_v = np.average(np.hypot(np.abs(clean_v), noise_v), weights=np.diff(np.minimum(EDGES_S, 0.21)))
        return {
            "indices": index,
            "moments_as": moment_as,
            "stacks_used": stacks,
            "detected": np.linalg.norm(clean_v / sd_v) > 5,
            "signal_v": signal_v,
            "noise_v": noise_v,
            "value_v": value_v,
            "sd_v": sd_v,
        }

    def trains(self, currents_a=CURRENTS_A, train_s=60.0, sequences=GROMBACHER):
        """One result with a train of each sequence at each current, all tuned by the magnetometer."""
        larmor_hz, trains = HZ_PER_NT * self.ground.earth.field_nt, []
        stated_hz = larmor_hz + self.magnetometer_error_hz
        for number, (periods, alternating, offset_hz, pulse_s) in enumerate(sequences):
            transmit_hz = stated_hz - offset_hz
            period_s, pulse_s = periods / transmit_hz, round(pulse_s * transmit_hz) / transmit_hz
            shape, true_hz = Shape(pulse_s, self._ring_s), larmor_hz - transmit_hz
            turn_rad = 2 * np.pi * true_hz * (period_s - pulse_s - shape.delay_s) + np.pi * alternating
            repeated = Repeated(self._heard, shape, true_hz, period_s, turn_rad)
            edges_s, pulses = Gate.between(period_s, pulse_s, TRAIN_DEAD_TIME_S).edges_s, int(train_s / period_s)
            age_s, sd_v = _within(edges_s), self._density / np.sqrt(pulses * np.diff(edges_s))
            for current_a in currents_a:
                envelope_v = repeated.signal(current_a * pulse_s).envelope_v(age_s)
                clean_v = (envelope_v * np.exp(2j * np.pi * true_hz * age_s)).mean(axis=1)
                rng = np.random.default_rng([self._seed, periods, alternating, round(1e6 * current_a * pulse_s)])
                value_v = clean_v + sd_v * (rng.standard_normal((len(sd_v), 2)) @ [1, 1j])
                train = {
                    "index": len(trains),
                    "sequence": number,
                    "pulses": pulses,
                    "polarity": "alternating" if alternating else "regular",
                    "transmit_frequency_hz": transmit_hz,
                    "repetition_time_s": period_s,
                    "pulse_length_s": pulse_s,
                    "larmor_hz": stated_hz,
                    "offset_hz": offset_hz,
                    "current_a": float(current_a),
                    "pulse_moment_as": float(current_a * pulse_s),
                }
                trains.append(train | _measured(edges_s, value_v, sd_v, pulses))
        snr = float(np.mean([train["snr"] for train in trains]))
        quality = {"snr": snr, "grade": "quantitative", "verdict": "Simulated"}
        return TrainsResult(
            {"kind": "steady_state", "trains": trains, "quality": quality, "findings": [], "warnings": []}
        )

    def adaptive_rounds(self, settings):
        """The results after each round of the real planner, until it stops."""
        stacks, decision = Counter(2 * OPENING), None
        while True:
            yield (results := self.results(settings.moments_as, stacks))
            if (decision := next_round(results, settings, self.site, stacks, decision)).stop:
                return
            stacks.update(2 * decision.moments)


class MidPulseSite(GatedSite):
    """Its water does not relax in the pulse, and decays from the pulse's middle, as the smooth method assumes."""

    _SLOWER = 1e4

    @cached_property
    def _unrelaxing(self):
        layers = (replace(layer, t2star_s=self._SLOWER * layer.t2star_s) for layer in self.ground.layers)
        return replace(self.ground, layers=tuple(layers))

    def _envelope_v(self, moment_as, age_s):
        decays = self._unrelaxing.decays(moment_as, Receiver(), PULSE_S, OFFSET_HZ)
        return sum(volts * np.exp(-(age_s + PULSE_S / 2) * self._SLOWER / slow_s) for volts, slow_s in decays)


def _within(edges_s):
    """Times, shaped (gates, points), whose plain mean is a gate's."""
    return edges_s[:-1, None] + np.diff(edges_s)[:, None] * _ACROSS_A_GATE


def _measured(edges_s, value_v, sd_v, pulses):
    """The rest of a train's document, where nothing went wrong."""
    windows = [
        {
            "index": at,
            "start_s": float(edges_s[at]),
            "end_s": float(edges_s[at + 1]),
            "amplitude_nv": float(1e9 * abs(value_v[at])),
            "phase_rad": float(np.angle(value_v[at])),
            **dict.fromkeys(("sd_nv", "sd_bins_nv", "sd_scatter_nv"), float(1e9 * sd_v[at])),
            "repetitions": pulses,
        }
        for at in range(len(value_v))
    ]
    return {
        **dict.fromkeys(("missing_pulses", "spiked_windows", "lost_windows"), 0),
        **dict.fromkeys(("clock_error_ppm", "approach_s", "reference_db"), 0.0),
        **dict.fromkeys(("mains_hz", "water", "ringing", "search")),
        "signal_passed": 1.0,
        "snr": float(np.mean(np.abs(value_v) / sd_v)),
        "windows": windows,
        "detected": bool(np.linalg.norm(value_v / sd_v) > 6),
        "receiver_silent": False,
    }


def inverted(result, site, method="smooth", **settings):
    return spinwell.invert(result, **site.model_dump(), method=method, **settings).to_dict()


def score(profile, ground, depth_m=50.0):
    """Down to `depth_m`: the water's rms error and stated uncertainty, and how often intervals hold the truth."""
    layers = [layer for layer in profile["layers"] if layer["top_m"] < depth_m]
    column = {key: np.array([layer[key] for layer in layers], float) for key in layers[0]}
    top_m, bottom_m = column["top_m"], column["bottom_m"]
    held_m = np.array(
        [
            part.water * np.diff(np.clip([top_m, bottom_m], part.top_m, part.bottom_m), axis=0)[0]
            for part in ground.layers
        ]
    )
    water = held_m.sum(axis=0) / (bottom_m - top_m)
    t2star_s = np.exp(np.log([part.t2star_s for part in ground.layers]) @ held_m / held_m.sum(axis=0))
    shares = (np.minimum(bottom_m, depth_m) - top_m) / depth_m
    misses = np.log(water / column["water_fraction"]) / np.log(column["water_stdf"])
    return {
        "error": np.sqrt(shares @ (column["water_fraction"] - water) ** 2),
        "stated": np.sqrt(shares @ ((column["water_high"] - column["water_low"]) / 2) ** 2),
        "water_68": np.mean((column["water_low"] < water) & (water < column["water_high"])),
        "water_95": np.mean(np.abs(misses) < 2),
        "t2star_68": np.mean((column["t2star_low_s"] < t2star_s) & (t2star_s < column["t2star_high_s"])),
        "column_68": np.mean(
            np.abs(column["water_above_m"] - held_m.sum(axis=0).cumsum()) < column["water_above_sd_m"]
        ),
    }


def mont_rigi(shared):
    """MRSmatlab's moments, layer boundaries and kernel."""
    found = loadmat(shared / "data/mont_rigi/Kernel_Tx20_Rx20.mrsk", simplify_cells=True)["kdata"]
    return found["measure"]["pm_vec"], np.r_[0, found["model"]["Dz"].cumsum()], found["K"]


def over_vendor(profile, shared):
    """Our water above 20, 40 and 60 m over the vendor's: its single-exponential water, then its total."""
    vendor = np.loadtxt(shared / "data/gmr/vendor_1d_inversion.txt")[:-1]
    ours_m = np.interp(
        DEPTHS_M, *np.array([(layer["bottom_m"], layer["water_above_m"]) for layer in profile["layers"]]).T
    )
    theirs_m = np.cumsum(vendor[:, [3, 10]].T * (vendor[:, 1] - vendor[:, 0]), axis=1)
    return np.array([ours_m / np.interp(DEPTHS_M, vendor[:, 1], column_m) for column_m in theirs_m])


def convergence(layout, finer):
    """How far a finer integration moves the sounding curve, and any one layer, as shares of their largest values."""
    moments_as, boundaries_m = np.geomspace(0.1, 12, 20), layer_boundaries(2 * layout.transmitter.size_m, 30)
    ours, better = (
        replace(layout, fineness=f).kernel(moments_as).layers(boundaries_m) for f in (layout.fineness, finer)
    )
    return np.abs((ours - better).sum(1)).max() / np.abs(better.sum(1)).max(), np.abs(ours - better).max() / np.abs(
        better
    ).max()


def legchenko_layers(snr, seed):
    """His figure 14: the water found in the upper aquifer, the dry gap and the lower aquifer. Each is 10 m thick."""
    layout = Layout(Earth(60_000, 75, resistivity_ohm_m=(100.0,)), Loop("circle", 100))
    kernel, boundaries_m = (
        layout.kernel(np.geomspace(0.1, 15, 16)),
        np.r_[np.arange(0, 60, 2.5), np.arange(60, 151, 10)],
    )
    clean_v = np.abs(kernel.layers(np.array([10.0, 20, 30, 40])) @ [0.2, 0, 0.2])
    sd_v = np.full(len(clean_v), clean_v.mean() / snr)
    noisy_v = clean_v + sd_v * np.random.default_rng(seed).standard_normal(len(sd_v))
    water = invert_amplitudes(noisy_v, sd_v, kernel.layers(boundaries_m), boundaries_m).water.value
    return water[4:16].reshape(3, 4).mean(axis=1)


def model_a_stdf(scheme, count):
    """Of the aquifer's water content in the thesis's model A (table 5.1), from 1500 pulses. It gives no field."""
    earth = Earth(50_000, 70, resistivity_ohm_m=(500.0, 100.0, 10.0), thickness_m=(20.0, 5.0))
    noise_v_per_rthz = 1024e-9 / np.sqrt(10_000 / 2)
    planned = PlannedSounding(
        Layout(earth, Loop("square", 50)), 0.1, 15.0, Timing(EDGES_S, 0.02), noise_v_per_rthz, 1500
    )
    model = np.array([0.05, 0.35, 0.45]), np.array([0.3, 0.3, 0.01]), np.array([20.0, 5.0])
    return planned.block_stdf(planned.moments_as(scheme, count), *model, floor=0.0)[1]


def levels_off_at(scheme, counts=range(3, 31)):
    """The fewest moments from which ln STDF stays within a quarter of its level at 26 to 30, and that level."""
    sd = np.log([model_a_stdf(scheme, count) for count in counts])
    return counts[np.flatnonzero(sd > 1.25 * sd[-5:].mean()).max(initial=-1) + 1], np.exp(sd[-5:].mean())
