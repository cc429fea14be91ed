// Numbers as people type them.

// Digits before a decimal mark, plain or in groups of three, then the rest.
const NUMERALS = {
  ".": /^[+-]?(\d*|[1-9]\d{0,2}([, '’])\d{3}(\2\d{3})*)(\.\d*)?(e[+-]?\d+)?$/i,
  ",": /^[+-]?(\d*|[1-9]\d{0,2}([. '’])\d{3}(\2\d{3})*)(,\d*)?(e[+-]?\d+)?$/i,
};

// What a text means with this decimal mark, or NaN.
function numberWith(mark, text) {
  const plain = text
    .replace(/[\uff01-\uff5e]/g, (wide) => wide.normalize("NFKC"))
    .replace(/[\u2212\u2013]/g, "-")
    .replace(/\s/g, " ")
    .trim();
  if (!plain || !NUMERALS[mark].test(plain)) return NaN;
  const parts = plain.split(mark).map((part) => part.replace(/[., '’]/g, ""));
  return Number(parts.join("."));
}

// Returns { value, remark } or { mistake }. The remark tells how a text with two meanings was read.
function typedValue(text, { name, low, high }) {
  const meanings = [...new Set([".", ","].map((mark) => numberWith(mark, text)))].filter(Number.isFinite);
  const fitting = meanings.filter((x) => low <= x && x <= high);
  const [value] = fitting;
  if (!fitting.length) {
    const allowed = low < high ? `a number from ${exact(low)} to ${exact(high)}` : exact(low);
    return { mistake: `${name} must be ${allowed}.` };
  }
  const isAsThePageWrites = value === Number(text);
  if (fitting.length === 1)
    return { value, remark: meanings.length > 1 && !isAsThePageWrites ? `Read as ${exact(value)}.` : "" };
  const [smaller, larger] = fitting.sort((a, b) => Math.abs(a) - Math.abs(b)).map(exact);
  if (isAsThePageWrites) return { value, remark: `Read with a decimal point, not as ${larger}.` };
  return { mistake: `${name}: ${text.trim()} may mean ${smaller} or ${larger}. Type one of these.` };
}
