"""Check the noise, choose between a sounding and a steady-state suite, and write the report.

spinwell run examples/choose.py --bench --speed 10
spinwell run examples/choose.py --bench --speed 5 --scenario steady-state
"""

from api.client import Client

SITE = {"loop": "square:50", "turns": 1, "inclination_deg": 65, "resistivity_ohm_m": 200}
SOUNDING = {"moments_as": [0.15, 0.3, 0.55, 0.9, 1.4, 2.2, 3.6, 6.0], "stacks": 64, "recovery_s": 2.1}
SUITE = {"currents_a": [30, 80, 170], "train_s": 20, "target_sd_nv": 4, "noise_s": 6}
CLOSE_HZ = 3.0  # a decay cannot be told well from a harmonic within about its linewidth
ENOUGH_SNR = 3.0


def main(rig: Client) -> None:
    # Both branches are checked before anything is measured, and so a dry run covers them.
    rig.check("fid", SOUNDING, site=SITE)
    rig.check("steady_state", SUITE, site=SITE)

    noise = rig.run("noise_check", name="Noise check", site=SITE).results()
    print(noise["quality"]["verdict"])
    if noise["advice"] is None:
        raise SystemExit("the noise cannot be judged; check the loop and its cable")

    stacks_needed = (noise["advice"]["reference"] or noise["advice"])["stacks"]
    harmonic = noise["channels"][0]["nearest_harmonic"]
    if stacks_needed > SOUNDING["stacks"] or (harmonic and harmonic["distance_hz"] < CLOSE_HZ):
        run = rig.run("steady_state", SUITE, name="Steady-state suite", site=SITE)
    else:
        run = rig.start("fid", SOUNDING, name="Sounding", site=SITE)
        for results in run.watch():
            stacks = [moment["stacks"] for moment in results["moments"]]
            every_moment = len(stacks) == len(SOUNDING["moments_as"]) and min(stacks) >= 2
            if every_moment and results["quality"]["snr"] >= ENOUGH_SNR:
                run.abort()

    print("Wrote", run.report(f"{run.id}.html"))


if __name__ == "__main__":  # python examples/choose.py, with a daemon running
    with Client() as rig:
        main(rig)
