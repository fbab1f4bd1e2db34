"""What history paid under the desk model. The figures are those of docs/record.md."""

from gasjax.market.hub import Hub
from gasjax.models.table import Record, Standing

CALIBRATED = "a model that knew each day's volatility"
UNCERTAIN = "The shares are themselves uncertain, by some 10 to 40 points."
ROUGH = (
    "That is a rough guide only. The shares are uncertain by 40 points or more, and in 2021 slow "
    "storage earned less than its intrinsic value. At five auctions, bidders paid less than the "
    "intrinsic value."
)
ROLLING = "The gain from rolling the futures was overstated most, by over twice."
AT_TTF = Record(CALIBRATED, "2017 to 2020", (0.94, 0.65), (77, 85), (ROUGH, ROLLING))
RECORDS = {
    ("henry", "calibrated"): Record(
        CALIBRATED, "2014 to 2019", (0.76, 0.77), (93, 93), (UNCERTAIN,)
    ),
    ("henry", "preset"): Record(
        "this preset at its average volatility",
        "2014 to 2019",
        (0.46, 0.39),
        (96, 92),
        (UNCERTAIN, ROLLING),
    ),
    ("henry", "older"): Record(
        "this older form of the model", "2014 to 2019", (0.85, 1.03), (79, 79), (UNCERTAIN,)
    ),
    ("ttf", "calibrated"): AT_TTF,
    # TTF's presets have too few leases to go by, and one week makes them look too good.
    ("ttf", "preset"): AT_TTF,
}
ADVICE = {
    "preset": "Have it valued again with today's volatility before you bid (market.volatilities).",
    "older": "Name the hub's newest preset, or calibrate again, before you bid.",
}


def standing_of(hub: Hub, form: str) -> Standing:
    """`form` is `calibrated`, `preset`, or `older` if the spreads have no law of their own."""
    record = RECORDS.get((hub.name, form))
    advice = ADVICE.get(form, "")
    if record is None:
        advice = f"There is no record of this model at {hub.title}, so that is untested. {advice}"
    return Standing(record, advice.rstrip())
