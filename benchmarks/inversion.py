"""The real GMR sounding against the vendor's inversion, and the papers' numerical experiments."""

import argparse

import numpy as np

from tests.support.cli import document
from tests.support.earth import GMR_SITE, legchenko_layers, levels_off_at, model_a_stdf, over_vendor
from tests.support.paths import SHARED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="of the noise on Legchenko's two layers")
    draws = parser.parse_args().draws
    np.set_printoptions(precision=2, suppress=True, linewidth=120)
    gmr = SHARED / "data/gmr"
    print("GMR: water above 20, 40 and 60 m over the vendor's single-exponential water, and over its total")
    for resistivity in (gmr / "example_res_profile.txt", 250):
        for method in ("layered", "smooth", "amplitudes", "blocks"):
            found = document(
                "invert", gmr / "FID_40ms.mat", *GMR_SITE, "--resistivity", resistivity, "--method", method
            )
            print(
                f"  {getattr(resistivity, 'name', resistivity):<24}{method:11}chi2 {found['chi2']:.2f}",
                *over_vendor(found, SHARED),
                *(f"aquifer at {one['top_m']:.0f} +- {one['top_sd_m']:.0f} m" for one in found["aquifers"]),
                f"seen to {found['investigation_depth_m']:.0f} m",
            )
    print("Legchenko's layers (0.20, 0, 0.20): mean water found, and draws with the gap under half the poorer aquifer")
    for snr in (1000, 100, 20, 5):
        found = np.array([legchenko_layers(snr, seed) for seed in range(draws)])
        print(f"  S/N {snr:4}", found.mean(axis=0), f"{(found[:, 1] < found[:, ::2].min(axis=1) / 2).sum()} of {draws}")
    counts = (3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30)
    print("Model A: STDF of the aquifer's water content at", *counts, "moments")
    for scheme in ("resolution", "logarithmic"):
        stdf, (count, level) = np.array([model_a_stdf(scheme, count) for count in counts]), levels_off_at(scheme)
        print(f"  {scheme:12}", *(f"{value:.3g}" for value in stdf), f"; levels off at {count}, at {level:.2f}")
    print("Signal gain of a 10 m reference with a 50 m loop")
    site = ("--loop", "circle:50", "--inclination", 60, "--field-nt", 48_000)
    for place in document("place-reference", *site)["candidates"]:
        print(
            f"  east {place['east_m']:4.0f} north {place['north_m']:4.0f} mean {place['mean_gain']:.2f}",
            np.array(place["gain"]),
        )


if __name__ == "__main__":
    main()
