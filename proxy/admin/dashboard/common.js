// What the dashboard's parts share. Whatever comes from the API is set as text, never as markup.

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, thing) => `${count(number)} ${thing}${number === 1 ? "" : "s"}`;

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${unit}`;
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [length, unit] = units.find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export async function api(path, options) {
  // A URL that was opened with a token in it cannot be fetched from.
  const response = await fetch(new URL(`api/${path}`, location.origin + location.pathname), options);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** What is known of the object with this `url` or `id`, a sentence or a response to a line. */
export async function explain(asked) {
  const { summary, variants, last_miss: miss } = await api(`explain?${new URLSearchParams(asked)}`);
  const described = variants.map((each) => {
    const held = size(each.bytes) + (each.partial ? ` of ${size(each.total_bytes)}` : "");
    const freshness = each.fresh ? `fresh for ${duration(each.ttl)}` : "stale";
    const why = each.by_rule ? "by a rule" : each.cache_control;
    const varies = each.vary.length && `varies by ${each.vary.join(", ")}`;
    const facts = [each.status, each.media_type, held, `${duration(each.age)} old`];
    if (!each.by_protocol) facts.push(freshness, why, varies);
    return facts.filter(Boolean).join(" · ");
  });
  return [summary, ...described, ...(miss ? [`Last miss: ${miss.explanation}`] : [])];
}

export async function purge(asked) {
  const { purged } = await api("purge", { method: "POST", body: JSON.stringify(asked) });
  return [purged ? `Purged ${counted(purged, "response")}.` : "Nothing was stored."];
}
