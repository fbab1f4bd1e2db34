"""What history paid under the desk model. The figures are those of the manual."""

from gasjax.market.hub import Hub
from gasjax.models.table import Record, Standing

CALIBRATED = "a model that was fitted each year"
NO_CLEAN_TEST = "Those years are no clean test, since they helped to shape the model."
UNCERTAIN = "The shares are themselves uncertain, by some 10 to 25 points."
SUMMER = 0.54
ROUGH = (
    "That is a rough guide only, as the shares are uncertain by over 30 points. At five "
    "auctions, bidders paid less than the intrinsic value."
)
AT_TTF = Record(CALIBRATED, "2017 to 2020", (1.09, 0.91), (2, 2), (NO_CLEAN_TEST, ROUGH))
FEW = (
    "That is of only eight leases of each kind, and in the crisis of 2021 a quarter ended below it."
)
ELSEWHERE = {
    "nbp": Record(CALIBRATED, "2019 to 2020", (0.42, 0.35), (25, 12), (FEW,)),
    "the": Record(CALIBRATED, "2019 to 2020", (0.61, 0.67), (0, 0), (FEW,)),
    "psv": Record(CALIBRATED, "2019 to 2020", (0.97, 0.98), (0, 0), (FEW,)),
}
RECORDS = {
    **{(hub, form): own for hub, own in ELSEWHERE.items() for form in ("calibrated", "preset")},
    ("henry", "calibrated"): Record(
        CALIBRATED, "2000 to 2019", (0.80, 1.08), (3, 1), (UNCERTAIN, NO_CLEAN_TEST), SUMMER
    ),
    ("henry", "preset"): Record(
        "this preset at its average volatility",
        "2014 to 2019",
        (0.62, 0.58),
        (0, 0),
        (UNCERTAIN, "The preset was fitted to those years among others, so they do not test it."),
        SUMMER,
    ),
    ("henry", "older"): Record(
        "this older fit of the model", "2000 to 2019", (0.41, 0.48), (12, 5), (UNCERTAIN,)
    ),
    ("ttf", "calibrated"): AT_TTF,
    # TTF's presets have too few leases to go by, and one week makes them look too good.
    ("ttf", "preset"): AT_TTF,
    ("ttf", "older"): Record(
        "this older fit of the model", "2017 to 2020", (1.02, 0.89), (9, 9), (ROUGH,)
    ),
}
RENEW = "Name the hub's newest preset, or calibrate again, before you bid."
ADVICE = {
    "preset": "Calibrate, or give today's volatility (market.volatilities), before you bid.",
    "implied": "A model with implied volatilities, as this one has, has never been scored, for "
    "want of their history. So those figures are only the nearest that there are.",
    "older": RENEW,
    "unscored": f"This older form of the model has no record. {RENEW}",
}


def standing_of(hub: Hub, form: str) -> Standing:
    """`form` is `calibrated`, or a key of `ADVICE`."""
    record = RECORDS.get((hub.name, "calibrated" if form == "implied" else form))
    if record is None and form != "unscored":
        untested = f"There is no record of this model at {hub.title}, so that is untested."
        advice = "" if form == "implied" else ADVICE.get(form, "")
        return Standing(None, f"{untested} {advice}".rstrip())
    return Standing(record, ADVICE.get(form, ""))
