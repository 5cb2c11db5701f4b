"""The peptides that define the iRT scale (Escher et al., Proteomics 2012)."""

IRT_PROTEIN = "iRT_standards"
IRT_CHARGE = 2
IRT_STANDARDS = {
    "LGGNEQVTR": -24.92,
    "GAGSSEPVTGLDAK": 0.0,
    "VEATFGVDESNAK": 12.39,
    "YILAGVENSK": 19.79,
    "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38,
    "DGLDAASYYAPVR": 42.26,
    "ADVTPADFSEWSK": 54.62,
    "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23,
    "LFLQFGAQGSPFLK": 100.0,
}
