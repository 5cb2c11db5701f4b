"""What other programs call modifications. All names here are in lower case."""

import re

# By Unimod accession: the short names of MaxQuant before 1.6, NIST, ProteinPilot and Spectronaut.
_SHORT_NAMES = {
    "ac": 1, "de": 7, "deamidation": 7, "ph": 21, "phos": 21, "ox": 35, "o": 35, "gl": 121,
    "glygly": 121, "leuargglygly": 535, "me": 34, "phosphorylation": 21, "acetylation": 1,
    "carbamidomethylation": 4, "carbamylation": 5, "pyro-glu": 28, "pyro_glu": 27, "pyro-cmc": 26,
    "lys4": 481, "lys6": 188, "lys8": 259, "arg6": 188, "arg10": 267, "leu7": 695, "ile7": 695,
    "ly": 259, "ar": 267, "tmt": 737, "tmt10plex": 737, "tmt11plex": 737, "tmt16plex": 2016,
    "tmtpro16plex": 2016,
}  # fmt: skip
# Sciex's three-letter codes, in PeakView's libraries, as Skyline and DIA-NN read them.
_SCIEX_CODES = {
    "1ac": 1, "ami": 2, "btn": 3, "cam": 4, "crm": 5, "cmc": 6, "dea": 7, "hse": 10, "hsl": 11,
    "pho": 21, "dhy": 23, "ppa": 24, "pcm": 26, "pge": 27, "pgq": 28, "nax": 30, "pye": 31,
    "1me": 34, "oxi": 35, "2me": 36, "3me": 37, "msh": 39, "suo": 40, "1gu": 52, "c0i": 105,
    "frm": 122, "iod": 129, "it4": 214, "aas": 254, "aar": 255, "eto": 278, "amn": 342,
    "pgp": 359, "ip6": 364, "ip0": 365, "-1h": 374, "dam": 385, "-2h": 401, "2ox": 425,
    "dtm": 526, "mde": 528, "it8": 730, "tm6": 737, "tm2": 738, "m00": 888, "m04": 889,
    "+1r": 1288, "2cm": 1290, "+1k": 1301, "m08": 1302,
}  # fmt: skip
NICKNAMES = _SHORT_NAMES | _SCIEX_CODES

# The forms of a tag, by the daltons that they weigh more than the lightest.
TAGS = {
    "dimethyl": {
        "0": "UNIMOD:36",
        "2": "Formula:[2H2]C2H2",
        "4": "UNIMOD:199",
        "6": "UNIMOD:1291",
        "8": "UNIMOD:330",
    },
    "mtraq": {"0": "UNIMOD:888", "4": "UNIMOD:889", "8": "UNIMOD:1302"},
}
SILAC = {
    "m": {"K": "UNIMOD:481", "R": "UNIMOD:188"},
    "h": {"K": "UNIMOD:259", "R": "UNIMOD:267"},
}
# Spectronaut's and MaxQuant's DimethLys4 and mTRAQ-Nter8, and DIA-NN's Dimethyl-K-8.
_TAG_CHANNEL = re.compile(r"(dimeth|mtraq)(?:yl)?(?:-?(?:lys|nter)|-[kn]-)(\d)")
_TMT = re.compile(r"tmt(pro)?(?:(?:6|8|10|11|16|18)(?:plex)?)?[-_](?:lys|nter)(?:1\d\d[nc]?)?")
_SILAC_CHANNEL = re.compile(r"silac-([kr])-([mh])")


def label_notation(name: str) -> str | None:
    """The accession or formula for the name of a channel's label; None for any other name."""
    if match := _TAG_CHANNEL.fullmatch(name):
        return TAGS["mtraq" if match[1] == "mtraq" else "dimethyl"].get(match[2])
    if match := _SILAC_CHANNEL.fullmatch(name):
        return SILAC[match[2]][match[1].upper()]
    if match := _TMT.fullmatch(name):
        return "UNIMOD:2016" if match[1] else "UNIMOD:737"
    return None


def is_light_mark(tag: str) -> bool:
    """DIA-NN marks the residues that SILAC labels, and those of the light channel, with no mass."""
    return re.fullmatch(r"silac(-[kr]-l)?", tag.lower()) is not None


def names_n_terminus(tag: str) -> bool:
    """Whether a label's name says that it is on the N-terminus, as DimethNter0 does."""
    return label_notation(tag.lower()) is not None and bool(re.search("nter|-n-", tag.lower()))
