"""Sizes past which an input is refused. All are far above what labs bring."""

# Text compresses about tenfold, a gzip bomb a thousandfold.
MAX_GZIP_RATIO = 200
GZIP_RATIO_APPLIES_FROM_BYTES = 64 * 2**20
MAX_LINE_BYTES = 64 * 2**20
MAX_ROWS_ABOVE_HEADER = 50
MAX_SETTINGS_BYTES = 2**20
MAX_SETTINGS_DEPTH = 16
MAX_PEPTIDE_CHARACTERS = 10_000
MAX_DISTINCT_MODIFICATIONS = 60_000
MAX_LIBRARY_RECORD_BYTES = 64 * 2**20
MAX_PEAKS_IN_SCAN = 10_000_000
# Of one spectrum, query or other record of an XML file.
MAX_XML_RECORD_BYTES = 256 * 2**20
MAX_XML_RECORD_TAGS = 500_000
# Combinations of variable modifications: of one peptide, and of all in a library.
MAX_FORMS_OF_A_PEPTIDE = 100_000
MAX_FORMS_IN_A_LIBRARY = 500_000_000
MAX_MODIFICATIONS_ON_SITE = 8
# Each `${key}` in a settings file can multiply the size of a value.
MAX_SETTINGS_REFERENCES = 24
# Empty cells before a row's last one count too.
MAX_WORKBOOK_CELLS = 50_000_000
# A packed library holds under one peak a byte, and is read in a few SQLite steps a byte.
MAX_LIBRARY_VALUES_PER_BYTE = 200
MAX_SQLITE_STEPS_PER_BYTE = 200
