// "What is stored". Each listing is a pass over the whole store, so it is not renewed by the clock.

import { api, byId, count, counted, duration, element, explain, purge, size } from "./common.js";

const ROWS = 8;
const OBJECTS_PER_REQUEST = 1000;
const MOST_LISTED_UNASKED = 100_000;
const LONGEST_URL = 300;

let host = "";
let shown = null;
let reading = null;

const styled = (className, made) => Object.assign(made, { className });
const button = (text, onclick, more) => Object.assign(element("button", text), { onclick }, more);
const isFiltered = ({ host, search }) => Boolean(host || search);

function say(text) {
  byId("matches").textContent = text;
}

/** Null if it fails, or a later one takes its place. */
async function read(asked) {
  reading?.abort();
  const own = (reading = new AbortController());
  byId("lists").ariaBusy = true;
  say("Reading the store…");
  try {
    const query = new URLSearchParams({ ...asked, limit: OBJECTS_PER_REQUEST });
    return await api(`objects?${query}`, { signal: own.signal });
  } catch (error) {
    if (reading === own) say(`The store cannot be listed (${error.message}).`);
    return null;
  } finally {
    if (reading === own) [reading, byId("lists").ariaBusy] = [null, false];
  }
}

export async function list(news = "") {
  const asked = { host, search: byId("search").value.trim() };
  Object.assign(byId("chosen"), { textContent: `${host} ×`, hidden: !host });
  const answer = await read(asked);
  if (!answer) return;
  shown = { ...answer, asked, time: new Date().toLocaleTimeString() };
  byId("lists").hidden = !answer.count;
  say(`${news} ${summary()}`);
  showHosts(0);
  showObjects(0);
}

function choose(wanted, news) {
  host = wanted;
  list(news);
}

/** Lists the store when it first has something, unless that would be a long job. */
export function followStore(objects) {
  if (reading || (shown && (shown.count || isFiltered(shown.asked) || !objects))) return;
  if (objects <= MOST_LISTED_UNASKED) list();
  else say(`Press Search to go through all ${count(objects)} objects. Requests are served meanwhile.`);
}

function summary() {
  if (!shown.count) return isFiltered(shown.asked) ? "Nothing that is stored matches." : "Nothing is stored.";
  const doubt = shown.hosts_exact ? "" : " There are so many hosts that some may hold more than is shown.";
  const notes = shown.notes.count ? `, and ${size(shown.notes.bytes)} of answers kept for outages` : "";
  return `${counted(shown.count, "object")} with ${size(shown.bytes)} of content${notes}, at ${shown.time}.${doubt}`;
}

function showPages(id, start, total, turnTo) {
  const stop = Math.min(start + ROWS, total);
  if (!byId(id).children.length) byId(id).append(button("Previous"), button("Next"), element("span"));
  // The buttons stay, so that they keep the keyboard's focus.
  const [previous, next, place] = byId(id).children;
  Object.assign(previous, { onclick: () => turnTo(start - ROWS), disabled: !start });
  Object.assign(next, { onclick: () => turnTo(stop), disabled: stop === total });
  place.textContent = `${count(start + 1)} to ${count(stop)} of ${count(total)}`;
  byId(id).hidden = total <= ROWS;
}

function showHosts(start) {
  byId("by-host").replaceChildren(...shown.hosts.slice(start, start + ROWS).map(hostRow));
  showPages("host-pages", start, shown.hosts.length, showHosts);
}

async function showObjects(start) {
  const listing = shown;
  if (start + ROWS > listing.objects.length && listing.next) {
    const more = await read({ ...listing.asked, after: listing.next });
    if (!more) return;
    Object.assign(listing, { objects: [...listing.objects, ...more.objects], next: more.next });
    say(summary());
  }
  const { objects, next, count: total } = listing;
  byId("objects").replaceChildren(...objects.slice(start, start + ROWS).map(objectRow));
  showPages("object-pages", start, next ? Math.max(total, objects.length + 1) : objects.length, showObjects);
}

function row(name, bytes, ...buttons) {
  const figure = styled("number", element("span", size(bytes)));
  return element("li", styled("name", element("div", ...name)), figure, ...buttons);
}

/** Shows under the row the lines that `work` gives. */
async function tell(made, work) {
  const lines = await work.catch((error) => [error.message]);
  made.querySelector(".details")?.remove();
  made.append(styled("details", element("div", ...lines.map((line) => element("p", line)))));
}

function hostRow(each) {
  const bar = styled("bar", element("span"));
  bar.style.width = `${(100 * each.bytes) / (shown.hosts[0].bytes || 1)}%`;
  const name = [button(each.host, () => choose(each.host)), element("small", counted(each.count, "object")), bar];

  async function purgeHost() {
    if (!confirm(`Purge all that is stored from ${each.host}, whatever the search?`)) return;
    say(`Purging ${each.host}…`);
    const [news] = await purge({ host: each.host }).catch((error) => [error.message]);
    choose("", news);
  }

  return row(name, each.bytes, button("Purge", purgeHost, { value: "purge" }));
}

function objectRow(each) {
  const facts = [
    each.status !== 200 && `status ${each.status}`,
    each.bytes < each.total_bytes && `part of ${size(each.total_bytes)}`,
    each.media_type,
    `${duration(each.age)} old`,
  ];
  const url = each.url.length > LONGEST_URL ? `${each.url.slice(0, LONGEST_URL)}…` : each.url;
  const name = [url, element("small", facts.filter(Boolean).join(" · "))];
  const made = row(name, each.bytes, button("Explain", toggle), button("Purge", purgeRow, { value: "purge" }));
  made.classList.toggle("purged", Boolean(each.isPurged));

  function toggle() {
    const details = made.querySelector(".details");
    return details ? details.remove() : tell(made, explain({ id: each.id }));
  }

  // The row stays where it is, so that a second click cannot hit its neighbour.
  function purgeRow() {
    const strike = (lines) => {
      each.isPurged = made.classList.toggle("purged", true);
      return lines;
    };
    return tell(made, purge({ id: each.id }).then(strike));
  }

  return made;
}

byId("filter").addEventListener("submit", (event) => {
  event.preventDefault();
  list();
});
byId("chosen").addEventListener("click", () => choose(""));
