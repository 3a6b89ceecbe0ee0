"""The mid-pulse methods of inversion, and design, against known ground and the papers' findings."""

import numpy as np
import pytest

from acq.modes.adaptive.planner import next_round
from acq.modes.adaptive.settings import OPENING, AdaptiveSettings
from acq.modes.fid.sequence import FidSettings
from dsp.earth.kernel import Layout
from dsp.earth.layout import Earth, Loop
from dsp.inversion.blocks import invert_blocks
from dsp.inversion.data import GatedSounding, Timing
from dsp.inversion.smooth import invert_smooth
from hardware_sim.site.ground import Aquifer, LayeredGround
from tests.support.earth import (
    EDGES_S,
    GatedSite,
    MidPulseSite,
    inverted,
    legchenko_layers,
    levels_off_at,
    score,
    seeded_ground,
)

MOMENTS_AS = FidSettings().moments_as
AQUIFER = (Aquifer(0, 8, 0.04, 0.08), Aquifer(8, 20, 0.25, 0.3), Aquifer(20, 150, 0.06, 0.12))


def sounding(ground, seed=0, stacks=16, noise=4e-9):
    site = MidPulseSite(ground, seed, noise)
    return site.results(MOMENTS_AS, dict.fromkeys(range(len(MOMENTS_AS)), stacks)), site.site


def at_depth(profile, depth_m):
    return next(layer for layer in profile["layers"] if layer["bottom_m"] > depth_m)


def test_the_smooth_inversion_finds_an_aquifer_and_admits_what_it_cannot_see():
    profile = inverted(*sounding(LayeredGround(AQUIFER)))
    assert 0.8 < profile["chi2"] < 1.2
    assert abs(profile["phase_rad"]) < 0.03
    assert at_depth(profile, 14)["water_fraction"] == pytest.approx(0.25, rel=0.2)
    assert at_depth(profile, 14)["t2star_s"] == pytest.approx(0.3, rel=0.2)
    assert at_depth(profile, 3)["water_fraction"] < 0.07
    assert at_depth(profile, 14)["water_stdf"] < 1.4
    assert profile["layers"][-1]["water_stdf"] > 1.8
    assert profile["doubts"] == []
    noisier = inverted(*sounding(LayeredGround(AQUIFER), noise=2e-8))
    assert 20 < noisier["investigation_depth_m"] < profile["investigation_depth_m"] - 10


def test_phases_that_the_kernel_cannot_explain_are_set_aside_and_gaps_count_for_nothing():
    results, site = sounding(LayeredGround(AQUIFER))
    results.gated.value_v[:] *= np.exp(1j * (2 + 0.3 * np.arange(len(MOMENTS_AS))))[:, None]
    results.gated.value_v[3, 0] = np.nan
    profile = inverted(results, site)
    assert profile["phase_rad"] is None
    assert "only magnitudes" in profile["doubts"][0]
    assert profile["chi2"] < 1.2
    assert score(profile, LayeredGround(AQUIFER))["error"] < 0.04


def test_a_loop_too_small_for_the_signal_shows_in_the_misfit():
    results, site = sounding(LayeredGround(AQUIFER))
    assert "does not fit" in inverted(results, site.model_copy(update={"loop": "square:10"}))["doubts"][0]


def test_stated_intervals_hold_the_truth_about_as_often_as_they_claim():
    grounds = [seeded_ground(seed) for seed in range(100, 124)]
    scores = [score(inverted(*sounding(ground, seed)), ground) for seed, ground in enumerate(grounds)]
    for key in ("water_68", "t2star_68", "column_68"):  # neighbouring layers err together, so 24 sites give +-0.04
        assert np.mean([found[key] for found in scores]) == pytest.approx(0.68, abs=0.1), key
    assert np.mean([found["water_95"] for found in scores]) > 0.86


def test_blocks_recover_stretched_decays_within_their_stdf():
    kernel = Layout(Earth(50_000, 65), Loop("square", 50), fineness=0.5).kernel(moments_as := np.geomspace(0.1, 10, 16))
    water, t2star_s, stretch = np.array([[0.06, 0.3, 0.1], [0.1, 0.3, 0.15], [0.9, 0.7, 0.9]])
    boundaries_m, timing = kernel.boundaries(30), Timing(EDGES_S, 0.04)
    t_s = np.linspace(EDGES_S[:-1], EDGES_S[1:], 201)[1::2] + 0.02
    left = np.exp(-((t_s[..., None] / t2star_s) ** stretch)).mean(axis=0).T
    clean_v = kernel.layers(np.array([0, 7, 19, boundaries_m[-1]])) @ (water[:, None] * left)
    sd_v, misses = np.tile(5e-10 / np.sqrt(np.diff(EDGES_S)), (16, 1)), []
    for seed in range(4):
        noise_v = sd_v * (np.random.default_rng(seed).standard_normal((*sd_v.shape, 2)) @ [1, 1j])
        data = GatedSounding(moments_as, timing, clean_v + noise_v, sd_v)
        smooth = invert_smooth(data, kernel.layers(boundaries_m), boundaries_m, floor=0)
        found = invert_blocks(data, kernel, smooth, 3, floor=0)
        assert smooth.multi_exponential
        assert found.chi2 < 1.25
        assert max(found.water.stdf[1], *found.thickness_m.stdf) < 1.1
        pairs = (found.water, water), (found.t2star_s, t2star_s), (found.stretch, stretch), (found.thickness_m, [7, 12])
        misses += [np.log(estimate.value / truth) / np.log(estimate.stdf) for estimate, truth in pairs]
    assert 0.55 < np.sqrt(np.mean(np.concatenate(misses) ** 2)) < 1.5


def test_the_amplitudes_are_fitted_to_their_errors_and_no_closer():
    profile = inverted(*sounding(LayeredGround()), method="amplitudes")
    assert profile["chi2"] == pytest.approx(1, abs=0.02)
    assert at_depth(profile, 14)["water_fraction"] == pytest.approx(0.25, rel=0.25)
    assert at_depth(profile, 14)["t2star_s"] is None


def test_legchenkos_two_layers_are_resolved_at_a_snr_of_1000_and_merge_at_5():
    sharp, blurred = (np.mean([legchenko_layers(snr, seed) for seed in range(3)], axis=0) for snr in (1000, 5))
    assert sharp == pytest.approx([0.2, 0, 0.2], abs=0.04)
    assert blurred[1] > 0.6 * blurred[2]


def test_model_a_levels_off_sooner_with_resolution_derived_moments():
    """The thesis reads 6 to 10 against about 15 from its figure 5.2; docs/design.md compares."""
    (derived, level), (logarithmic, same_level) = levels_off_at("resolution"), levels_off_at("logarithmic")
    assert 4 <= derived <= 10 <= logarithmic <= 18
    assert logarithmic >= 1.5 * derived
    assert level == pytest.approx(same_level, rel=0.03)


def test_water_lost_in_the_noise_gets_only_an_upper_bound_which_holds():
    ground = LayeredGround((Aquifer(8, 20, 0.02),))
    loose, tight = (inverted(*sounding(ground, stacks=stacks)) for stacks in (2, 8))
    assert {loose["method"], tight["method"]} == {"upper_bound"}
    assert {layer["water_fraction"] for layer in tight["layers"]} == {None}
    assert 0.24 < at_depth(tight, 20)["water_above_max_m"] < 0.7 * at_depth(loose, 20)["water_above_max_m"] < 6


def test_adaptive_pulses_leave_less_error_and_doubt_than_as_many_on_the_fixed_schedule():
    ratios = []
    for seed in range(8):
        site = GatedSite(seeded_ground(seed), seed)
        rounds = site.adaptive_rounds(AdaptiveSettings(target_percent=1, round_pairs=10))
        results = next(found for found in rounds if found.gated.stacks_used.sum() >= 96)
        both = results, site.results(MOMENTS_AS, dict.fromkeys(range(len(MOMENTS_AS)), 8))
        ours, fixed = (score(inverted(found, site.site), site.ground) for found in both)
        ratios.append([ours[key] / fixed[key] for key in ("error", "stated")])
    assert np.mean(ratios, axis=0).max() < 1


def test_the_planner_aims_at_the_depth_of_interest_and_stops_for_a_reason():
    site, stacks = GatedSite(LayeredGround(), 0), dict.fromkeys(OPENING, 4)
    results = site.results(AdaptiveSettings().moments_as, stacks)

    def planned(before=None, **settings):
        return next_round(results, AdaptiveSettings(**settings), site.site, stacks, before)

    assert np.mean(planned(depth_m=6, target_percent=1).moments) + 5 < np.mean(
        planned(depth_m=60, target_percent=1).moments
    )
    first = planned(target_percent=90)
    assert (first.stop, planned(first, target_percent=90).stop) == (None, "resolved")
    results.document["quality"]["grade"] = "no_water"
    assert planned().stop == "no_water"
