// Fills the dashboard from the JSON API.

import { lineChart } from "./charts.js";
import { api, byId, count, counted, duration, element, explain, purge, size } from "./common.js";
import { followStore, list } from "./stored.js";

const MILLISECONDS_BETWEEN_UPDATES = 3000;
const ROWS = 8;

const percent = (ratio) => (ratio == null ? "–" : `${(100 * ratio).toFixed(1)}%`);
const brief = (number) => String(Number(number.toPrecision(2)));

function inWords(policy) {
  const parts = policy.split(":").filter((part) => !part.startsWith("remember="));
  return parts.join(", ").replace("gamma=", "γ=").replaceAll("=", "\u00a0");
}

function fillTable(id, rows, whenEmpty) {
  const made = rows.map(({ name, note, numbers, isCurrent }) => {
    const cells = numbers.map((text) => Object.assign(element("td", text), { className: "number" }));
    const row = element("tr", element("td", name, element("small", note ?? "")), ...cells);
    row.classList.toggle("current", Boolean(isCurrent));
    return row;
  });
  const none = element("tr", element("td", element("small", whenEmpty)));
  byId(id).tBodies[0].replaceChildren(...(made.length ? made : [none]));
}

const drawRatios = lineChart(byId("ratios"), {
  xName: "Time",
  x: {},
  y: { range: [0, 1] },
  format: (ratio) => `${Math.round(100 * ratio)}%`,
  lines: [{ label: "Requests" }, { label: "Bytes" }],
});
const drawGamma = lineChart(byId("gamma"), {
  xName: "Time",
  x: {},
  y: { range: (_, low, high) => [0, Math.min(1.25 * (high ?? 1), 1.05)] },
  format: brief,
  lines: [{ label: "γ", stepped: true }],
});
const drawAlpha = lineChart(byId("alpha"), {
  xName: "i",
  x: { time: false },
  y: { range: (_, low, high) => [0, 1.1 * (high || 1)] },
  format: brief,
  lines: [{ label: "αᵢ" }],
});

function gainOverLru({ estimates, lru, objective }) {
  const current = estimates.find((each) => each.capacity_factor === 1);
  if (!current) return ["–", "not estimated yet"];
  const field = objective === "hits" ? "hit_ratio" : "byte_hit_ratio";
  const points = (100 * (current[field] - lru[field])).toFixed(1);
  return [points > 0 ? `+${points}` : String(Number(points)), `points of recent ${objective}`];
}

function showSummary(status) {
  const { lifetime, free_space: space, tiers: [tier] } = status;
  byId("about").textContent = `${status.version} · ${status.proxy} · up ${duration(status.uptime)}`;
  byId("how").textContent =
    `curl -i -x ${status.proxy} http://example.com/\n` +
    `export http_proxy=${status.proxy} https_proxy=${status.proxy}\n` +
    "gammaproxy run --preset packages -- pip install requests";
  const unseen = status.bytes_tunnelled ? `besides ${size(status.bytes_tunnelled)} in tunnels` : "since the start";
  const tiles = [
    ["Hit ratio", percent(status.hit_ratio), `of ${count(status.hits + status.misses)} requests`],
    ["Byte hit ratio", percent(status.byte_hit_ratio), unseen],
    ["Saved", size(status.bytes_saved), `${size(status.bytes_fetched)} fetched`],
    ["Saved in all", size(lifetime.bytes_saved), `since ${new Date(1000 * lifetime.since).toLocaleDateString()}`],
    ["Gain over LRU", ...gainOverLru(status.tuning)],
    ["Stored", size(tier.used), `of ${size(tier.capacity)}, ${counted(tier.objects, "object")}`],
  ];
  byId("space").textContent = !space ? "" : `${size(space.free)} is free on the disk.` +
    (space.limit < tier.capacity ? ` To keep ${size(space.floor)} free, the cache is held to ${size(space.limit)}.` : "");
  byId("tiles").replaceChildren(
    ...tiles.map(([name, figure, note]) =>
      element("div", element("dt", name), element("dd", element("b", figure), element("small", note))),
    ),
  );
}

function showTuning({ tuning, tiers }) {
  const { model, moves } = tuning;
  const waiting = tuning.enabled ? "This takes 128 cacheable requests." : "Tuning is off.";
  const ratios = (score) => [percent(score.hit_ratio), percent(score.byte_hit_ratio)];
  const since = moves.length ? new Date(1000 * moves.at(-1).time).toLocaleTimeString() : "the start";
  byId("decision").textContent = `${inWords(tuning.setting)}, since ${since}.`;
  byId("model").textContent = model
    ? `h = ${count(model.h)}, β = ${model.beta.toFixed(2)}: ${percent(1 - model.beta)} of requests repeat a recent one.`
    : `No model yet: ${tuning.refit.reason}.`;
  drawAlpha([model?.alpha.map((_, place) => place + 1) ?? [], model?.alpha ?? []]);
  const sizes = tuning.estimates.map((each) => ({
    name: `${size(tiers[0].capacity * each.capacity_factor)} (${each.capacity_factor}×)`,
    numbers: ratios(each),
    isCurrent: each.capacity_factor === 1,
  }));
  if (tuning.lru) sizes.push({ name: "LRU at this size", numbers: ratios(tuning.lru) });
  fillTable("sizes", sizes, waiting);
  const shadows = tuning.shadows.map((each) => ({
    name: inWords(each.policy) + (each.role === "proposal" ? " (h/K)" : ""),
    numbers: ratios(each),
    isCurrent: each.role === "current",
  }));
  fillTable("shadows", shadows, waiting);
}

function showTraffic({ history, hosts, misses }) {
  const column = (field) => history.map((point) => point[field]);
  drawRatios(["time", "hit_ratio", "byte_hit_ratio"].map(column));
  byId("idle").hidden = !byId("ratios").hidden;
  drawGamma(["time", "gamma"].map(column));
  const costs = hosts.slice(0, ROWS).map((each) => ({
    name: each.host,
    note: each.tunnelled_bytes ? `${size(each.tunnelled_bytes)} in tunnels, which are not cached` : "",
    numbers: [count(each.requests), size(each.bytes)],
  }));
  fillTable("hosts", costs, "Nothing has been fetched.");
  byId("misses").replaceChildren(
    ...misses.map((miss) => element("li", miss.url.slice(0, 300), element("small", miss.explanation))),
  );
}

function warnOf(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

let timer;

async function update() {
  try {
    const [status, traffic] = await Promise.all([api("status"), api(`traffic?seconds=${byId("span").value}`)]);
    const { hits, misses, bytes_tunnelled: tunnelled } = status.lifetime;
    const hasPast = status.requests + hits + misses + tunnelled + status.tiers[0].objects > 0;
    byId("welcome").hidden = hasPast;
    for (const part of document.querySelectorAll(".with-past")) part.hidden = !hasPast;
    for (const part of document.querySelectorAll(".with-traffic")) part.hidden = !status.requests;
    showSummary(status);
    showTuning(status);
    showTraffic(traffic);
    followStore(status.tiers[0].objects);
    const offline = status.offline ? "The proxy is offline: it serves only what is stored. " : "";
    warnOf(offline + (status.disk_degraded ? "The disk cannot be written." : ""));
  } catch (error) {
    warnOf(`The proxy does not answer (${error.message}).`);
  }
  clearTimeout(timer);
  timer = setTimeout(update, MILLISECONDS_BETWEEN_UPDATES);
}

byId("lookup").addEventListener("submit", async (event) => {
  event.preventDefault();
  const act = event.submitter?.value === "purge" ? purge : explain;
  const lines = await act({ url: byId("url").value }).catch((error) => [error.message]);
  byId("found").replaceChildren(...lines.map((line) => element("p", line)));
  if (act === purge) list();
});
byId("span").addEventListener("change", update);

update();
