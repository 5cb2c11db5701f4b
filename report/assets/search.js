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

// 2+, +2, z=2 or 2 as a word of its own; and at the end of a peptide also /2, .2 or ++.
const CHARGE_WORD = /^(?:\+|z=?)?([1-9])\+?$/;
const CHARGE_ENDING = /(?:\/(\d+)\+?|(?<=[a-z*_])(?:\.?(\d)\+?|\+([2-9])|(\++)))$/;

// {bare, form, charge} of a word that could be a peptide, or null. A fixed C may be unmarked.
function asPeptide(word) {
  const ending = word.match(CHARGE_ENDING);
  const charge = ending && Number(ending[1] ?? ending[2] ?? ending[3] ?? ending[4].length);
  const form = word
    .replace(CHARGE_ENDING, "")
    .replace(/^[a-z-]\.(.{4,})\.[a-z-]$/, "$1")
    .replace(/[+-]\d+(\.\d+)?/g, "*")
    .replace(/[_.-]/g, "")
    .replace(/c\*/g, "c");
  return /^[a-z*]{5,}$/.test(form) ? { form, bare: form.replaceAll("*", ""), charge } : null;
}

// The words of a search, each with the charge that comes `after` it, if one does.
function readTerms(text) {
  // TPP's n[43] is the N-terminus, where N[115] is a residue.
  const marked = withMarks(text).replace(/(^|[\s.,;])n\*(?=[A-Z])/g, "$1*");
  const terms = [];
  for (const typed of marked.split(/[\s,;"]+/).filter(Boolean)) {
    const [word, last] = [typed.toLowerCase(), terms.at(-1)];
    const charge = word.match(CHARGE_WORD);
    if (charge && last && !last.after) Object.assign(last, { typed: `${last.typed} ${typed}`, after: word, charge: Number(charge[1]) });
    else terms.push({ typed, word, peptide: asPeptide(word) });
  }
  return terms;
}

// What a row offers to a search: its text, its whole names, its peptide and its charge.
function searchable(cells, peptide, charge) {
  const texts = cells.map((cell) => cell.toLowerCase());
  const names = texts.filter((text) => text !== "yes" && text !== "no");
  return {
    text: texts.join(" "),
    names: new Set(names.flatMap((name) => [name, ...name.split(";"), ...name.split(/[;|]/)])),
    peptide: peptide ? asPeptide(withMarks(peptide).toLowerCase()) : null,
    charge,
  };
}

const EXACT = 0;
const SAME_SEQUENCE = 1;
const PARTIAL = 2;

// How well a row matches one term, the lower the better; Infinity if it does not.
function distance({ word, peptide, after, charge }, row) {
  const fits = (wanted) => !wanted || !row.charge || wanted === row.charge;
  if (after && !(row.peptide ? fits(charge) : row.text.includes(after))) return Infinity;
  if (row.names.has(word)) return EXACT;
  if (row.peptide && fits(peptide?.charge)) {
    if (peptide?.form === row.peptide.form) return EXACT;
    if (peptide?.bare === row.peptide.bare) return SAME_SEQUENCE;
    if (row.peptide.bare.includes(peptide?.bare ?? word)) return PARTIAL;
  }
  return row.text.includes(word) ? PARTIAL : Infinity;
}

class SearchIndex {
  constructor(rows) {
    this.rows = rows;
    this.byName = new Map();
    rows.forEach(({ names, peptide }, number) => {
      for (const name of peptide ? [...names, peptide.bare] : names) {
        if (!this.byName.has(name)) this.byName.set(name, []);
        this.byName.get(name).push(number);
      }
    });
  }

  // `ranks` has the number of each row found. Of a list, `missing` has the entries with no row.
  search(text) {
    const [literal, terms] = [text.trim().toLowerCase(), readTerms(text)];
    const named = terms.map((term) => this.named(term));
    const isInOneRow = [...(named[0] ?? [])].some((number) => named.every((rows) => rows.has(number)));
    const isList = named.filter((rows) => rows.size).length > 1 && !isInOneRow && !this.byName.has(literal);
    const ranks = isList ? new Map() : this.holdingAll(literal, terms);
    if (ranks.size || terms.length < 2) return { ranks };
    named.forEach((rows, place) => rows.forEach((number) => ranks.has(number) || ranks.set(number, place)));
    return { ranks, missing: ranks.size ? terms.filter((_, i) => !named[i].size).map((term) => term.typed) : [] };
  }

  // The rows of which a term is a whole name, or the whole sequence.
  named(term) {
    const candidates = [term.word, term.peptide?.bare].flatMap((name) => this.byName.get(name) ?? []);
    return new Set(candidates.filter((number) => distance(term, this.rows[number]) < PARTIAL));
  }

  holdingAll(literal, terms) {
    const rank = (row) => {
      if (row.names.has(literal)) return EXACT;
      let byTerms = 0;
      for (let i = 0; i < terms.length && byTerms < Infinity; i++) byTerms += distance(terms[i], row);
      return row.text.includes(literal) ? Math.min(byTerms, PARTIAL * terms.length) : byTerms;
    };
    return new Map(this.rows.map((row, number) => [number, rank(row)]).filter(([, far]) => far < Infinity));
  }
}
