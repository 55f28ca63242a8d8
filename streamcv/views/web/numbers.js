// Axes write numbers as streamcv.result.digits does in the text.

function count(value) {
  if (Math.abs(value) < 1e5) return value.toLocaleString("en-US");
  const [unit, size] = [["T", 1e12], ["G", 1e9], ["M", 1e6], ["k", 1e3]].find(([, size]) => Math.abs(value) >= size);
  return `${Number((value / size).toPrecision(3))}${unit}`;
}

function number(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  if (rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e10)) return String(rounded);
  return rounded.toExponential().replace(/e([+-])(\d)$/, (_, sign, digit) => `e${sign}0${digit}`);
}

/** With the digits that tell evenly spaced ticks apart. */
function values(ticks) {
  const step = Math.abs(ticks[1] - ticks[0]) || Math.abs(ticks[0]) / 100 || 1;
  const digits = (tick) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(tick) / step)) + 2, 1), 17);
  return ticks.map((tick) => (Math.abs(tick) < step / 1e6 ? "0" : number(tick, digits(tick))));
}

/** A Gaussian kernel estimate, reflected at the ends of the draws so that a bound stays sharp. */
function density(draws, points = 80) {
  const sorted = [...draws].sort((a, b) => a - b);
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  const [least, most] = [at(0), at(1)];
  if (!(least < most)) return { n: [], y: [] };
  const step = (most - least) / (points - 1);
  const width = Math.max(0.75 * (at(0.75) - at(0.25)) * sorted.length ** -0.2, step);
  const grid = Array.from({ length: points }, (_, place) => least + place * step);
  const counts = grid.map(() => 0);
  for (const draw of sorted) counts[Math.round((draw - least) / step)] += 1;
  const kernel = (gap) => Math.exp(-0.5 * (gap / width) ** 2) / (2.5066 * width * sorted.length);
  const height = (x) => grid.reduce((sum, centre, place) => (
    sum + counts[place] * (kernel(x - centre) + kernel(x + centre - 2 * least) + kernel(x + centre - 2 * most))
  ), 0);
  return { n: grid, y: grid.map(height) };
}
