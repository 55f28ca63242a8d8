// Users' names reach the page only through textContent, so they are never read as markup.
const MOST_ROWS = 300;
const COLOURS = ["#0b6bcb", "#e07b00", "#2e9e5b", "#c8372d", "#8757c9", "#8c5a4a", "#d65fb0", "#17a2b0"];
const byId = (id) => document.getElementById(id);
const colour = (index) => COLOURS[index % COLOURS.length];
const saved = JSON.parse(byId("saved").textContent);
const sorting = {};
let data = saved;
let target = null;
let connected = !saved;

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function fill(name, columns) {
  Bokeh.documents.map((doc) => doc.get_model_by_name(name)).find(Boolean).data = columns;
}

/** The rows of `columns` in which every value is known. */
function known(columns) {
  const keep = columns.n.map((_, row) => Object.values(columns).every((column) => column[row] !== null));
  return Object.fromEntries(Object.entries(columns).map(([key, column]) => [key, column.filter((_, row) => keep[row])]));
}

/** Two points that span `paths` over the last four fifths of the run. */
function bounds(n, paths) {
  const last = n.at(-1);
  const values = paths.flatMap((path) => path.filter((value, row) => value !== null && 5 * n[row] >= last));
  return values.length ? { n: [last, last], y: [Math.min(...values), Math.max(...values)] } : { n: [], y: [] };
}

function lines(items) {
  return {
    xs: items.map((item) => item.n),
    ys: items.map((item) => item.y),
    label: items.map((item) => item.label),
    colour: items.map((_, index) => colour(index)),
  };
}

function drawPlots(detail) {
  const n = detail.n;
  for (const [name, mean, prefix] of [["adjusted", "mean", ""], ["plain", "plain", "plain_"]]) {
    fill(`${name}-mean`, known({ n, y: detail[mean] }));
    fill(`${name}-band`, known({ n, low: detail[`${prefix}ci_low`], high: detail[`${prefix}ci_high`] }));
    fill(`${name}-error`, known({ n, y: detail[`${prefix}mcse`] }));
  }
  fill("bounds", bounds(n, ["mean", "plain", "ci_low", "ci_high", "plain_ci_low", "plain_ci_high"].map((key) => detail[key])));

  const goal = detail.goal?.mcse;
  const error = detail.mcse.at(-1);
  const needed = goal && error > goal ? n.at(-1) * (error / goal) ** 2 : null;
  fill("goal", goal ? { n: [n[0], needed ?? n.at(-1)], y: [goal, goal] } : { n: [], y: [] });
  fill("forecast", needed ? { n: [n.at(-1), needed], y: [error, goal] } : { n: [], y: [] });
  setText(byId("goal"), detail.goal?.text ?? "");

  fill("theta", lines(detail.theta.map((y, index) => ({ ...known({ n, y }), label: data.controls[index] }))));
  fill("theta-bounds", bounds(n, detail.theta));
  fill("traces", lines(detail.traces.map(({ name, spacing, draws }) => (
    { ...known({ n: draws.map((_, row) => (row + 1) * spacing), y: draws }), label: name }
  ))));
  const chains = data.chains.rows.length;
  const some = detail.traces.length < chains ? ` of ${detail.traces.length} of the ${chains} chains` : ", a colour for each chain";
  setText(byId("traces-note"), `evenly spaced draws${some}`);
}

function compare(a, b) {
  if (typeof a === "string") return a.localeCompare(b, undefined, { numeric: true });
  return a - b;
}

function drawHeading(name, table) {
  table.tHead.insertRow().append(...data[name].heading.map((text, column) => {
    const cell = element("th");
    cell.append(element("button", text));
    cell.onclick = () => {
      const sign = sorting[name]?.column === column ? -sorting[name].sign : 1;
      sorting[name] = { column, sign };
      for (const other of cell.parentNode.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      draw();
    };
    return cell;
  }));
}

function drawTable(name, rows) {
  const table = byId(name);
  const body = table.tBodies[0];
  if (!table.tHead.rows.length) drawHeading(name, table);
  if (sorting[name]) {
    const { column, sign } = sorting[name];
    rows = [...rows].sort(({ keys: a }, { keys: b }) => (
      a[column] === null || b[column] === null ? (a[column] === null) - (b[column] === null) : sign * compare(a[column], b[column])
    ));
  }
  const shown = rows.slice(0, MOST_ROWS);
  // Rows are updated in place, so that a refresh does not swallow a click or a selection.
  while (body.rows.length > shown.length) body.deleteRow(-1);
  shown.forEach((row, place) => {
    const line = body.rows[place] ?? body.insertRow();
    row.cells.forEach((text, column) => setText(line.cells[column] ?? line.insertCell(), text));
    line.className = row.ailing ? "ailing" : row.index === target ? "chosen" : "";
    line.title = row.cells[0];
    if (name === "targets") line.onclick = () => choose(row.index);
  });
  setText(table.caption, rows.length > shown.length ? `The first ${shown.length} of ${rows.length}; sort or filter to see others.` : "");
}

function drawChooser(rows) {
  const select = byId("target");
  const names = [...rows].sort((a, b) => a.index - b.index).map((row) => row.cells[0]);
  if (select.length !== names.length || select.options[0]?.textContent !== names[0]) {
    select.replaceChildren(...names.map((name, index) => element("option", name, { value: index })));
  }
  if (select.selectedIndex !== target) select.selectedIndex = target;
  const cells = rows.find((row) => row.index === target)?.cells;
  setText(byId("value"), cells ? `adjusted ${cells[1]} ± ${cells[2]}, plain ${cells[3]} ± ${cells[4]}` : "");
}

function draw() {
  const rows = data.targets.rows;
  if (Object.keys(data.details).length) target ??= data.first;
  for (const key of ["headline", "gained", "outlook"]) setText(byId(key), data[key]);
  setText(byId("state"), saved ? "saved report" : data.final ? "finished" : connected ? "● live" : "the monitor cannot be reached");
  byId("warnings").replaceChildren(...data.warnings.map(([code, message]) => {
    const item = element("li", ` ${message}`);
    item.prepend(element("strong", code));
    return item;
  }));
  byId("controls").replaceChildren(...data.controls.map((name, index) => (
    element("span", name, { className: "key", style: `--colour: ${colour(index)}` })
  )));
  const hidden = data.control_count > data.controls.length;
  setText(byId("theta-note"), hidden ? `the first ${data.controls.length} of ${data.control_count}` : data.control_count ? "" : "no controls");
  drawChooser(rows);
  const wanted = byId("filter").value.toLowerCase();
  drawTable("targets", rows.filter((row) => row.cells[0].toLowerCase().includes(wanted)));
  drawTable("chains", data.chains.rows);
  if (data.details[target]) drawPlots(data.details[target]);
}

async function refresh() {
  try {
    const asked = target;
    const answer = await (await fetch(asked === null ? "data" : `data?target=${asked}`)).json();
    connected = true;
    if (asked === target && !data?.final) data = answer;
  } catch {
    connected = false;
  }
  if (data) draw();
}

function choose(index) {
  target = index;
  draw();
  if (!data.final) refresh();
}

await Promise.all(Object.entries(JSON.parse(byId("plots").textContent)).map(
  ([name, item]) => Bokeh.embed.embed_item(item, `${name}-plot`),
));
byId("target").onchange = (event) => choose(event.target.selectedIndex);
byId("filter").oninput = () => data && draw();
if (saved) draw();
while (!data?.final) {
  const start = performance.now();
  await refresh();
  // A costly refresh slows the next, so the page stays responsive.
  await new Promise((resume) => setTimeout(resume, Math.max(connected ? 500 : 3000, 2 * (performance.now() - start))));
}
