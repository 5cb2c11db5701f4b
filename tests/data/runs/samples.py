"""Small runs, written by hand."""

import base64
import zlib

import numpy as np

MZ, INTENSITY = [100.5, 200.25, 300.125], [10.0, 30.0, 20.0]


def cv(accession, value="", extra=""):
    return f'<cvParam accession="MS:{accession}" value="{value}" {extra}/>\n'


def array(kind, values, dtype="<f8", *, packed=False, data=None, coding=None):
    data = np.asarray(values, dtype).tobytes() if data is None else data
    width = {"<f8": 1000523, "<f4": 1000521, "<i4": 1000519}[dtype]
    coding = coding or cv(1000574 if packed else 1000576)
    text = base64.b64encode(zlib.compress(data) if packed else data).decode()
    return (
        f"<binaryDataArray>{cv(width)}{coding}{cv(kind)}<binary>{text}</binary></binaryDataArray>"
    )


def precursor(target=500.0, below=2.0, above=3.0, ion=""):
    terms = zip((1000827, 1000828, 1000829), (target, below, above), strict=True)
    window = "".join(cv(accession, value) for accession, value in terms if value is not None)
    return (
        f"<precursorList><precursor><isolationWindow>{window}</isolationWindow><selectedIonList>"
        f"<selectedIon>{ion}</selectedIon></selectedIonList><activation>{cv(1000045, 27)}"
        "</activation></precursor></precursorList>"
    )


def spectrum(number=1, mz=MZ, intensity=INTENSITY, **parts):
    part = {
        "top": cv(1000511, 2) + cv(1000127),
        "scan": cv(1000016, 90, 'unitAccession="UO:0000010"'),
        "precursor": precursor(),
        "arrays": array(1000514, mz) + array(1000515, intensity, "<f4", packed=True),
        "count": len(mz),
    } | parts
    return (
        f'<spectrum id="controllerType=0 scan={number}" defaultArrayLength="{part["count"]}">\n'
        f"{part['top']}<scanList><scan>{part['scan']}</scan></scanList>\n{part['precursor']}\n"
        f"<binaryDataArrayList>{part['arrays']}</binaryDataArrayList></spectrum>\n"
    )


def mzml(*spectra, head=""):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">{head}'
        f"<run><spectrumList>\n{''.join(spectra)}</spectrumList></run></mzML>\n"
    )


def _pairs(dtype, packed):
    data = np.column_stack([MZ, INTENSITY]).astype(dtype).tobytes()
    return base64.b64encode(zlib.compress(data) if packed else data).decode()


MZXML = f"""<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/mzXML_3.2"><msRun>
<scan num="7" msLevel="1" peaksCount="3" retentionTime="PT1M30S" compensationVoltage="-40">
<peaks precision="32">{_pairs(">f4", False)}</peaks>
<scan num="8" msLevel="2" peaksCount="3" retentionTime="PT93.0S" collisionEnergy="30">
<precursorMz windowWideness="4" precursorCharge="2">500.0</precursorMz>
<peaks precision="64" compressionType="zlib">{_pairs(">f8", True)}</peaks>
<nameValue name="compensationVoltage" value="-60"/>
</scan>
<scan num="9" msLevel="2" peaksCount="0" filterLine="FTMS + p NSI cv=-80.00 Full ms2">
<precursorMz>600.0</precursorMz>
<peaks precision="32">AAAAAAAAAAA=</peaks>
</scan>
</scan>
</msRun></mzXML>
"""

MGF = """# a comment
CHARGE=2+
BEGIN IONS
TITLE=run.12.12.3 File:"run.raw"
RTINSECONDS=90
PEPMASS=500.25 1234.5
CHARGE=3+
200.25 30
100.5\t10 1+
END IONS

BEGIN IONS
TITLE=second
SCANS=20-22
RTINSECONDS=120-126
PEPMASS=600.5
300.125 20
END IONS
BEGIN IONS
CHARGE=2+ and 3+
END IONS
"""
