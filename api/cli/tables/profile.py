"""A water profile as a table."""

from api.cli.tables import print_table
from spinwell.documents.profile import ProfileDocument
from spinwell.jsonable import Row
from spinwell.text.aquifers import aquifer_headings, aquifer_rows, remarks

_COLUMNS = (  # heading, key, scale, decimals
    ("Top (m)", "top_m", 1, 1),
    ("Bottom (m)", "bottom_m", 1, 1),
    ("STDF", "thickness_stdf", 1, 2),
    ("Water (%)", "water_fraction", 100, 1),
    ("STDF", "water_stdf", 1, 2),
    ("Mobile (%)", "mobile_water_fraction", 100, 1),
    ("T2* (ms)", "t2star_s", 1e3, 0),
    ("STDF", "t2star_stdf", 1, 2),
    ("T2 (ms)", "t2_s", 1e3, 0),
    ("T1 (ms)", "t1_s", 1e3, 0),
    ("Stretch", "stretch", 1, 2),
    ("STDF", "stretch_stdf", 1, 2),
    ("Water above (m)", "water_above_m", 1, 2),
    ("+/-", "water_above_sd_m", 1, 2),
    ("Most water above (m)", "water_above_max_m", 1, 2),
)


def show(document: ProfileDocument) -> None:
    layers: list[Row] = [*document["layers"]]
    columns = [column for column in _COLUMNS if any(layer[column[1]] is not None for layer in layers)]
    rows = [
        [_cell(layer[key], key, scale, decimals) for _, key, scale, decimals in columns]
        + ["too deep" * (layer["top_m"] >= document["investigation_depth_m"])]
        for layer in layers
    ]
    print_table([*(column[0] for column in columns), ""], rows)
    if document["method"] != "upper_bound":
        print(
            f"\nMisfit chi2 {document['chi2']:.2f}. An STDF under 1.1 is very well determined, and over 2 undetermined."
        )
    if len(document["fits"]) > 1:
        print("Mean square residuals:", *(f"  {fit['chi2']:.2f}  {fit['label']}" for fit in document["fits"]), sep="\n")
    for number, aquifer in enumerate(document["aquifers"], 1):
        print()
        print_table(aquifer_headings(number, aquifer), aquifer_rows(aquifer))
    print("", *remarks(document), document["summary"], sep="\n")


def _cell(value: float | None, key: str, scale: float, decimals: int) -> str:
    if value is None:
        return "-"
    return "> 10" if key.endswith("stdf") and value > 10 else f"{scale * value:.{decimals}f}"
