"use strict";
// Draws the handler's JSON once a second. Names reach the document only as text.

const pageOfGraphs = 50, graphLanes = 8, briefNotes = 8, briefIncidents = 8, liveSpans = 1500, pausedSpans = 20000;

const view = {
  report: null,
  paused: false,
  graphs: pageOfGraphs, // how many to list
  expanded: new Set(), // IDs of the graphs whose tasks are shown
  zoom: 1,
  incident: null, // the ID of the one that the timeline is held on
  older: false, // all incidents are listed
};

const $ = (id) => document.getElementById(id);

function el(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

// Formats.

// duration gives three digits up to a minute, and two whole units from there.
function duration(ns) {
  if (ns === undefined) return "–";
  if (ns === 0) return "0";
  const rounded = Number(ns.toPrecision(3));
  if (rounded < 60e9) {
    const [size, unit] = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]].find(([size]) => Math.abs(rounded) >= size) ?? [1, "ns"];
    return `${Number((rounded / size).toPrecision(3))} ${unit}`;
  }
  const seconds = Math.round(ns / 1e9), units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const first = units.findIndex(([size]) => seconds >= size), [[large, name], [small, smallName]] = units.slice(first);
  const rest = Math.floor(seconds % large / small);
  return `${Math.floor(seconds / large)} ${name}${rest ? ` ${rest} ${smallName}` : ""}`;
}

const ago = (at_ns) => `${duration(Math.max(0, view.report.uptime_ns - at_ns))} ago`;
const bytes = (n) => (n < 1000 ? `${n} B` : `${count(Number((n / 1000).toPrecision(3)))} kB`);
const some = (n, thing) => `${count(n)} ${thing}${n === 1 ? "" : "s"}`;

const percent = (share) => `${(100 * share).toFixed(1)} %`;
const count = (n) => n.toLocaleString("en");
const hue = (resource) => `hue${Math.max(0, view.report.resources.findIndex((r) => r.name === resource)) % 6}`;
const alarming = (n) => el("span", n > 0 ? "bad" : "", count(n));

// Tables.

const row = (...cells) => el("tr", "", ...cells.map((c) => (c.tagName === "TD" ? c : el("td", "", c))));
const nameCell = (name, ...content) => Object.assign(el("td", "name", ...(content.length ? content : [name])), { title: name });
const resourceCell = (name) => nameCell(name, el("i", `key used ${hue(name)}`), name);
const fullRow = (className, content) => el("tr", className, Object.assign(el("td", className, content), { colSpan: 12 }));

function fill(id, rows, ifEmpty) {
  $(id).replaceChildren(...(rows.length ? rows : [fullRow("empty", ifEmpty)]));
}

// bar draws [className, from, to, tip] pieces, whose bounds are from 0 to 1.
function bar(pieces) {
  return el("td", "wide", el("div", "bar", ...pieces.map(([className, from, to, tip]) => {
    const piece = Object.assign(el("i", className), { title: tip ?? "" });
    piece.style.left = `${100 * from}%`;
    piece.style.width = `${100 * (Math.min(to, 1) - from)}%`;
    return piece;
  })));
}

// button keeps the keyboard's focus across redraws by its id.
const button = (id, label, onclick) => Object.assign(el("button", "", label), { id, onclick, type: "button" });

function drawGuarantee({ preemptive, defeated, text }) {
  const [mode, tone] = defeated ? ["defeated", "bad"] : preemptive ? ["preemptive", "good"] : ["not preemptive", "warn"];
  $("mode").textContent = mode;
  $("mode").className = `badge ${tone}`;
  $("guarantee").textContent = text;
  $("guarantee").className = defeated ? "notice bad" : "";
}

// drawTotals counts closed graphs too, as the resources and the misses do.
function drawTotals({ totals, lifetime, last_refusal: refusal, uptime_ns, dropped_events }) {
  const ifAny = (name, n, format = alarming) => (n > 0 ? [[name, format(n)]] : []);
  const tiles = [
    ["Open graphs", count(totals.graphs)], ["Admitted", count(lifetime.admitted)],
    ["Refused", el("span", lifetime.refused > 0 ? "warn" : "", count(lifetime.refused))],
    ["Periods", count(lifetime.periods)], ["Missed", alarming(lifetime.missed)], ["Skipped", alarming(lifetime.skipped)],
    ...ifAny("Merged triggers", lifetime.merged_triggers, count), ...ifAny("Queue drops", lifetime.queue_drops),
    ...ifAny("Optional failures", lifetime.optional_failures), ...ifAny("Dropped events", dropped_events),
    ["Uptime", duration(uptime_ns)],
  ];
  $("totals").replaceChildren(...tiles.map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", value))));
  $("refusal").hidden = !refusal;
  if (refusal) $("refusal").replaceChildren(el("b", "", `Last refused, ${ago(refusal.at_ns)}: `), `${refusal.graph}: ${refusal.reason}`);
}

const advice = new Map([
  ["task", "A function used more than its cost. Declare more, or let probation measure it."],
  ["no idle P", "The program's goroutines kept tasks from running. Bound them with irshttp.Gate or Scheduler.Enter."],
  ["GC", "The garbage collector held tasks up. Allocate less, or raise GOGC."],
  ["stolen time", "The hypervisor took the core. Use a dedicated core, or a longer deadline."],
  ["other processes", "Tasks have no real-time priority. The line under the title says how to grant it."],
  ["peer", "The other end of a connection was slow. Give the task a Timeout, or drop the peer."],
  ["device", "A disk or another resource was slower than its cost. Look for other users of it."],
  ["no reservation", "The graph was in probation or demoted. Declare its costs, or make room."],
  ["mutex", "A function waited for an irs.Mutex. Have the culprit hold it more briefly."],
  ["blocked", "A function slept, on a lock, a channel or I/O. Use irs.Mutex, a Queue, or a read or write task."],
  ["another graph", "The culprit kept the core beyond its cost. Declare more for it, or have it yield."],
  ["other real-time work", "Real-time threads of another process took the core. Give each process cores of its own."],
  ["not running", "Exec was called again too late. Use Run."],
  ["unknown", "There is no evidence, as when the whole process was stopped."],
]);

function drawCauses({ missed_by, skipped_by }) {
  const lost = new Map();
  for (const [cause, n] of [missed_by, skipped_by].flatMap((by) => Object.entries(by ?? {}))) lost.set(cause, n + (lost.get(cause) ?? 0));
  const causes = [...lost].sort(([, a], [, b]) => b - a);
  $("causes").replaceChildren(...causes.map(([cause, n]) => el("li", "", el("b", "", `${count(n)} × ${cause}. `), advice.get(cause) ?? "")));
}

function resourceRow(r) {
  const whole = Math.max(1, r.capacity_share), colour = hue(r.name);
  return row(
    resourceCell(r.name),
    bar([["capacity", 0, r.capacity_share / whole], [`reserved ${colour}`, 0, r.reserved_share / whole], [`used ${colour}`, 0, r.load_share / whole]]),
    percent(r.load_share), percent(r.reserved_share), percent(r.capacity_share),
    count(r.runs), count(r.overran), duration(r.response.p99_ns));
}

function incidentRow(i) {
  const when = Object.assign(button(`incident-${i.id}`, ago(i.end_ns), () => pause(true, i.id)), { title: "Show on the timeline" });
  const trace = Object.assign(el("a", "", "download"), { href: `?format=trace&incident=${i.id}` });
  return Object.assign(row(
    nameCell(i.graph), i.missed ? nameCell(`${i.task} on ${i.resource}`, el("i", `key used ${hue(i.resource)}`), i.task) : nameCell(""),
    nameCell(i.cause),
    nameCell(i.culprit ?? ""), count(i.period), alarming(i.missed), alarming(i.skipped), duration(i.late_ns), when, trace,
  ), { className: i.id === view.incident ? "held" : "" });
}

// budgets draws each task's window within the period, and its cost inside that.
function budgets(g, tasks) {
  return bar([["capacity", 0, g.deadline_ns / g.period_ns], ...tasks.slice(0, 100).flatMap((t) => {
    const from = t.window_start_ns / g.period_ns;
    const tip = `${t.name}: ${duration(t.cost_ns)} on ${t.resource}, from ${duration(t.window_start_ns)} to ${duration(t.window_end_ns)}`;
    return [
      [`reserved ${hue(t.resource)}`, from, t.window_end_ns / g.period_ns, tip],
      [`used ${hue(t.resource)}`, from, from + t.cost_ns / g.period_ns, tip],
    ];
  })]);
}

function taskTable(g) {
  const titles = ["Task", "Resource", "Window", "Budget", "Cost", "Used p50", "p99", "max", "Response p99", "Past its budget", "Over its cost"];
  const head = el("tr", "", ...titles.map((title, i) => el("th", i < 3 ? "name" : "", title)));
  return el("table", "", head, ...g.tasks.map((t) => row(
    nameCell(t.name), resourceCell(t.resource), budgets(g, [t]), duration(t.window_end_ns - t.window_start_ns), duration(t.cost_ns),
    duration(t.used.p50_ns), duration(t.used.p99_ns), duration(t.used.max_ns), duration(t.response.p99_ns),
    count(t.missed), count(t.overran))));
}

// notes lists what only some graphs have, as [tone, text, tip].
function notes(g) {
  const note = (applies, ...parts) => (applies ? [parts] : []);
  return [
    ...note(g.members > 0, "", some(g.members ?? 0, "member")),
    ...note(g.lag_ns > g.period_ns / 8, "warn", `lags by ${duration(g.lag_ns)}`, "Its own rate holds its data back. See Burst and Pace."),
    ...note(g.overdue_ns > 0, "bad", `overdue by ${duration(g.overdue_ns)}`),
    ...note(g.merged_triggers > 0, "", `${some(g.merged_triggers, "trigger")} merged`),
    ...g.queues.map((q) => [q.dropped ? "warn" : "", `queue: ${count(q.depth)} of ${count(q.size)}, ${count(q.dropped)} dropped`]),
    ...g.tasks.flatMap((t) => [
      ...note(t.failed > 0, "warn", `${t.name}: ${some(t.failed, "failure")}`, t.last_failure),
      ...note(t.idle, "", `${t.name}: no endpoint`),
      ...note(t.buffer_size_bytes > 0, "", `${t.name}: ${bytes(t.buffered_bytes)} of ${bytes(t.buffer_size_bytes)} buffered`),
    ]),
  ];
}

function notesRows(g, all) {
  const every = notes(g), shown = all || every.length <= briefNotes ? every : [...every.slice(0, briefNotes), ["", `${every.length - briefNotes} more`]];
  const badges = shown.map(([tone, text, tip]) => Object.assign(el("span", `badge ${tone}`, text), { title: tip ?? "" }));
  return badges.length ? [fullRow("notes", el("div", "", ...badges))] : [];
}

function graphRows(g) {
  const open = view.expanded.has(g.id);
  const toggle = button(`graph-${g.id}`, g.name, () => {
    view.expanded[open ? "delete" : "add"](g.id);
    draw();
  });
  toggle.setAttribute("aria-expanded", open);
  const tone = { reserved: "good", probation: "warn", demoted: "bad" }[g.state] ?? "";
  const summary = row(
    nameCell(g.name, toggle), el("td", "name", el("span", `badge ${tone}`, g.state)), budgets(g, g.tasks),
    duration(g.period_ns), count(g.periods), alarming(g.missed), alarming(g.skipped),
    duration(g.response.p50_ns), duration(g.response.p99_ns), duration(g.response.max_ns), duration(g.age.p99_ns),
    bytes(g.tasks.reduce((sum, t) => sum + t.backlog_bytes, 0)));
  return [summary, ...notesRows(g, open), ...(open ? [fullRow("detail", taskTable(g))] : [])];
}

// The timeline has a lane for each resource, and then for the first few graphs.

const gutter = 190, laneHeight = 17, axisHeight = 18;

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

const held = () => view.report.incidents.find((i) => i.id === view.incident);

// stretch returns the instants that the timeline runs between: a few periods, or the
// start of the incident that it is held on, with as much again on either side.
function stretch({ graphs, spans }) {
  const incident = held(), latest = spans.reduce((at, s) => Math.max(at, s.ended_ns), 0);
  if (!incident) return [latest - view.zoom * 3 * (graphs[0]?.period_ns ?? 50e6), latest];
  const first = spans.find((s) => s.graph_id === incident.graph_id && s.ended_ns > incident.start_ns && s.missed);
  const end = first?.ended_ns ?? incident.end_ns, middle = (incident.start_ns + end) / 2, half = view.zoom * 1.5 * (end - incident.start_ns);
  return [middle - half, middle + half];
}

function lanes({ resources, graphs }, spans) {
  // Around an incident, its graph is followed by those that ran longest.
  const incident = held(), longest = spans.toSorted((a, b) => b.used_ns - a.used_ns);
  const named = incident ? [incident, ...longest].map((s) => [s.graph_id, s.graph]) : graphs.map((g) => [g.id, g.name]);
  const names = [...new Map(named)].slice(0, graphLanes);
  return [
    ...[...new Set([...resources.map((r) => r.name), ...spans.map((s) => s.resource)])]
      .map((name) => ({ name, spans: spans.filter((s) => s.resource === name) })),
    ...names.map(([id, name]) => ({ name, isGraph: true, spans: spans.filter((s) => s.graph_id === id) })),
  ];
}

function drawLane(lane, top, x) {
  const box = (className, from, to, y, height, least) => shape("rect", {
    class: className, x: x(from), y: top + y, width: Math.max(least, x(to) - x(from)), height,
  });
  const label = lane.name.length > 28 ? `${lane.name.slice(0, 20)}…${lane.name.slice(-6)}` : lane.name;
  return shape("g", {},
    shape("rect", { class: "grid", x: 0, y: top, width: "100%", height: 1 }),
    shape("svg", { y: top, width: gutter - 6, height: laneHeight }, shape("text", { y: 13 }, label, shape("title", {}, lane.name))),
    ...lane.spans.map((s) => {
      const waited = Math.max(0, s.ended_ns - s.ready_ns - s.used_ns), blamed = s.missed ? " missed" : "";
      const run = shape("g", { class: hue(s.resource) },
        shape("title", {}, `${s.graph}: ${s.task} waited ${duration(waited)} and ran ${duration(s.used_ns)} on ${s.resource}${s.failed ? ", and failed" : ""}`));
      if (lane.isGraph) {
        if (x(s.release_ns) > gutter) run.append(box("release", s.release_ns, s.release_ns, 1, laneHeight - 1, 1));
        run.append(box(`waiting${blamed}`, s.ready_ns, s.ended_ns, 8, 2, 0));
      }
      // A run may have been interrupted; all that is known is how much of it was work.
      run.append(box(`running${blamed}`, Math.max(s.began_ns, s.ended_ns - s.used_ns), s.ended_ns, 4, 10, 1.5));
      return run;
    }));
}

function drawTimeline(report) {
  const svg = $("timeline"), [from, to] = stretch(report);
  const spans = report.spans.filter((s) => s.ended_ns >= from && s.ready_ns <= to);
  if (spans.length === 0) {
    const why = "No task has run, or Config.TraceSpans has turned the recorder off.";
    svg.setAttribute("height", laneHeight);
    svg.replaceChildren(shape("text", { y: 13 }, why));
    return;
  }
  const width = svg.clientWidth - gutter - 2;
  const x = (ns) => gutter + width * Math.min(1, Math.max(0, (ns - from) / (to - from)));
  const all = lanes(report, spans), height = axisHeight + all.length * laneHeight;
  const ticks = [0, 1, 2, 3, 4, 5].flatMap((i) => {
    const offset = (to - from) * i / 6;
    return [shape("rect", { class: "grid", x: x(from + offset), width: 1, height }), shape("text", { x: x(from + offset) + 4, y: 11 }, duration(offset))];
  });
  svg.setAttribute("height", height);
  svg.replaceChildren(...ticks, ...all.map((lane, i) => drawLane(lane, axisHeight + i * laneHeight, x)));
}

// The page.

function draw() {
  const report = view.report, focused = document.activeElement?.id;
  if (!report) return;
  drawGuarantee(report.guarantee);
  drawTotals(report);
  drawCauses(report.lifetime);
  fill("resources", report.resources.map(resourceRow), "None.");
  drawTimeline(report);
  $("held").hidden = !held();
  $("held").textContent = held() ? `incident ${view.incident}: ${held().cause}` : "";
  fill("misses", report.incidents.filter((i, n) => view.older || n < briefIncidents || i === held()).map(incidentRow), "None.");
  $("older").hidden = view.older || report.incidents.length <= briefIncidents;
  fill("graphs", report.graphs.flatMap(graphRows), report.totals.graphs ? "No graph has such a name." : "No graph is open.");
  $("shown").textContent = `${count(report.graphs.length)} of ${count(report.matched_graphs)}, worst first`;
  $("more").hidden = report.graphs.length === report.matched_graphs;
  if (focused) $(focused)?.focus({ preventScroll: true });
}

let latestRequest = 0, timer = 0;

async function refresh() {
  clearTimeout(timer);
  const request = ++latestRequest;
  const query = new URLSearchParams({
    format: "json", match: $("match").value, graphs: view.graphs,
    misses: 0, spans: view.paused ? pausedSpans : liveSpans,
  });
  if (view.incident) query.set("incident", view.incident);
  let report = view.report, failure = "";
  try {
    const response = await fetch(`${location.origin}${location.pathname}?${query}`, { signal: AbortSignal.timeout(30000) });
    if (response.status === 404 && view.incident) throw new Error("that incident is no longer kept");
    if (!response.ok) throw new Error(`status ${response.status}`);
    report = await response.json();
  } catch (error) {
    failure = `No answer (${error.message}): these figures are old.`;
  }
  if (request !== latestRequest) return;
  $("status").textContent = failure || (view.paused ? "paused" : "live");
  $("status").className = failure ? "bad" : "";
  if (!view.paused && !document.hidden) timer = setTimeout(refresh, 1000);
  view.report = report;
  draw();
}

function pause(paused, incident = null) {
  Object.assign(view, { paused, incident, zoom: incident === view.incident ? view.zoom : 1 });
  $("pause").textContent = paused ? "Resume" : "Pause";
  refresh();
}

function zoom(factor) {
  view.zoom = Math.min(64, Math.max(1 / 256, view.zoom * factor));
  draw();
}

$("match").value = new URLSearchParams(location.search).get("match") ?? "";
$("match").oninput = refresh;
$("pause").onclick = () => pause(!view.paused);
$("closer").onclick = () => zoom(1 / 2);
$("farther").onclick = () => zoom(2);
$("more").onclick = () => {
  view.graphs *= 4;
  refresh();
};
$("older").onclick = () => {
  view.older = true;
  draw();
};
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => document.hidden || view.paused || refresh());
const linked = Number(new URLSearchParams(location.search).get("incident")) || null;
pause(linked !== null, linked);
