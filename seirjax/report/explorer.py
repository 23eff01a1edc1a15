"""The explorer: the model on a page of sliders, with no data, for teaching."""

from typing import Any

from seirjax.report.markup import render

_BELGIUM = {
    "population": 11e6,
    "contact_rate": 3 / 14,
    "latent_period": 0,
    "infectious_period": 14,
    "immune_fraction": 0,
    "T": 90,
    "q": 1,
    "days": 300,
    "capacity": 1e6,
}

PRESETS: dict[str, dict[str, Any]] = {
    "france": {
        "name": "France, 2020",
        "about": "Bacaër's example: 65 million people, cases that double every 3 days, and on day 43 measures just "
        "strong enough to turn them.",
        "values": {
            "population": 65e6,
            "contact_rate": 2.3275,
            "latent_period": 4,
            "infectious_period": 1,
            "immune_fraction": 0,
            "T": 43.2,
            "q": 2.5,
            "days": 180,
            "capacity": 1e5,
        },
        "shown": "SEIR",
        "log": True,
    },
    "belgium": {
        "name": "Belgium, unchecked",
        "about": "De Winne's example: 11 million people, no latent period, 14 infectious days and R0 = 3.",
        "values": _BELGIUM,
        "shown": "SEIR",
        "log": False,
    },
    "belgium_flattened": {
        "name": "Belgium, flattened",
        "about": "With fewer contacts from the start, so that R0 = 1.7, the peak is later and a third as high.",
        "values": _BELGIUM | {"contact_rate": 1.7 / 14, "days": 600},
        "shown": "SEIR",
        "log": False,
    },
}


def explorer_page() -> str:
    """The HTML of the explorer."""
    return render("explorer.html", title="Explore an epidemic", data=PRESETS, script="explorer.js")
