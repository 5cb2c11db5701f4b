// Which rows a search finds, and in what order.

// A peptide in any program's spelling, with * for each modification. Other text passes through.
function withMarks(text) {
  let marked = text;
  for (let last = ""; marked !== last; ) {
    last = marked;
    marked = marked.replace(/\[[^[\]()]*\]|\([^[\]()]*\)|\{[^{}]*\}/g, "*");
  }
  return marked;
}

// {bare, form} of a word that could be a peptide, or null. Some programs leave a fixed C unmarked.
function asPeptide(word) {
  const form = word
    .replace(/^[a-z-]\.(.{4,})\.[a-z-]$/, "$1")
    .replace(/[+-]\d+(\.\d+)?/g, "*")
    .replace(/(\/\d+|(?<=[a-z*_])\.?\d)$/, "")
    .replace(/[_.-]/g, "")
    .replace(/c\*/g, "c");
  return /^[a-z*]{5,}$/.test(form) ? { form, bare: form.replaceAll("*", "") } : null;
}

function readQuery(text) {
  // TPP's n[43] is the N-terminus, where N[115] is a residue.
  const marked = withMarks(text).replace(/(^|[\s.])n\*(?=[A-Z])/g, "$1*").toLowerCase();
  const words = marked.split(/\s+/).filter(Boolean);
  return {
    literal: text.trim().toLowerCase(),
    words: words.map((word) => ({ word, peptide: asPeptide(word) })),
  };
}

// What a row offers to a search: its text, its whole names, and its peptide.
function searchable(cells, peptide) {
  const texts = cells.map((cell) => cell.toLowerCase());
  return {
    text: texts.join(" "),
    names: new Set(texts.flatMap((text) => [text, ...text.split(";"), ...text.split(/[;|]/)])),
    peptide: peptide ? asPeptide(withMarks(peptide).toLowerCase()) : null,
  };
}

const EXACT = 0;
const SAME_SEQUENCE = 1;
const PARTIAL = 2;

// How well a row matches, the lower the better; Infinity if it does not.
function distance(query, row) {
  if (row.names.has(query.literal)) return EXACT;
  const ofWord = ({ word, peptide }) => {
    const both = peptide && row.peptide;
    if (row.names.has(word) || (both && peptide.form === row.peptide.form)) return EXACT;
    if (both && peptide.bare === row.peptide.bare) return SAME_SEQUENCE;
    const isPart = row.text.includes(word) || row.peptide?.bare.includes(peptide?.bare ?? word);
    return isPart ? PARTIAL : Infinity;
  };
  const byWords = query.words.reduce((sum, word) => sum + ofWord(word), 0);
  return row.text.includes(query.literal) ? Math.min(byWords, PARTIAL * query.words.length) : byWords;
}
