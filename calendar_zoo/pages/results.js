// The end of a season.

const COLOURS = ["#0b5fa5", "#d55e00", "#009e73", "#333333", "#cc79a7"];
const best = game.rivals.at(-1);

/** The best calendar's known average, plus the mean gap to it over the other seasons. */
function averageOf(calendar) {
  const known = game.rivals[0];
  const others = game.levels.map((_, season) => season).slice(game.playable);
  const gaps = others.map((season) => follow(calendar, season).earned - follow(known.offers[0], season).earned);
  const mean = total(gaps) / gaps.length;
  const variance = total(gaps.map((each) => (each - mean) ** 2)) / (gaps.length - 1);
  return gaps.length > 1 ? { average: known.average + mean, margin: 1.96 * Math.sqrt(variance / gaps.length) } : {};
}

function drawStock(sellers) {
  const full = total(newShop().stock) || 1;
  const add = (tag, attributes, text = "") => {
    const shape = document.createElementNS(byId("chart").namespaceURI, tag);
    Object.entries(attributes).forEach(([key, value]) => shape.setAttribute(key, value));
    byId("chart").appendChild(shape).textContent = text;
  };
  byId("chart").replaceChildren();
  add("path", { d: "M45 10V170H355", fill: "none", stroke: "#888" });
  add("text", { x: 41, y: 14, "text-anchor": "end" }, units(full));
  add("text", { x: 41, y: 172, "text-anchor": "end" }, "0");
  add("text", { x: 45, y: 185 }, "Start");
  add("text", { x: 355, y: 185, "text-anchor": "end" }, "End");
  sellers.forEach(({ shop }, k) => {
    const path = [...shop.history.map((each) => total(each.before.stock)), total(shop.stock)];
    const points = path.map((left, t) => `${45 + (310 * t) / labels.length},${170 - (160 * left) / full}`);
    add("polyline", { points: points.join(" "), stroke: COLOURS[k], "stroke-dasharray": k < 2 ? "" : "4 3" });
  });
}

function showSellers(sellers) {
  const rows = sellers.map(({ name, shop, average, margin }, k) => {
    const usual = average === undefined ? "-" : money(average) + (margin ? ` ± ${money(margin)}` : "");
    const row = tableRow([name], [money(shop.earned), usual, units(total(shop.stock))]);
    row.firstChild.prepend(make("span", { className: "key", style: `color: ${COLOURS[k]}` }));
    row.dataset.earned = shop.earned;
    return row;
  });
  byId("scores").replaceChildren(...rows);
  drawStock(sellers);
  byId("prices").replaceChildren(
    tableRow([capital(game.unit), ...sellers.map((each) => each.name)], [], "th"),
    ...labels.map((label, t) => tableRow([label, ...sellers.map(({ shop }) => describe(shop.history[t].offer))], [])),
  );
}

/** Every season so far, and the line to hand in. */
function showSeasons() {
  const seasons = state.played.map(({ calendar, live }, season) =>
    [calendar, live, best.offers[season]].map((offers) => follow(offers, season).earned),
  );
  const overall = [0, 1, 2].map((column) => total(seasons.map((each) => each[column])));
  const shares = ([calendar, live, top]) => [percent(calendar, top), percent(live, top)];
  byId("seasons").replaceChildren(
    ...seasons.map((each, season) => tableRow([`Season ${season + 1}`], shares(each))),
    tableRow(["Together"], shares(overall), "th"),
  );
  const [calendar, live] = shares(overall);
  const parts = [game.title, state.name || "no name", counted(seasons.length, "season"), `calendar ${calendar}`];
  parts.push(`as you went ${live}`, `by season ${seasons.map((each) => shares(each)[1]).join(" ")}`);
  const numbers = (offers) => offers.map((offer) => numberOf.get(offer.join())).join(".");
  const choices = state.played.map((season) => `${numbers(season.calendar)}/${numbers(season.live)}`);
  parts.push(`choices ${choices.join(" ")}`, game.code);
  byId("line").value = parts.join("; ");
}

function showResults() {
  const { season } = state;
  const { calendar, live } = state.played[season];
  const shop = follow(live, season);
  const rivals = game.rivals.map((rival) => ({ ...rival, shop: follow(rival.offers[season], season) }));
  const mine = { name: "Your calendar", shop: follow(calendar, season), ...averageOf(calendar) };
  const top = rivals.at(-1).shop.earned;
  byId("score").textContent = percent(shop.earned, top);
  byId("verdict").textContent =
    `Deciding as you went, you earned ${money(shop.earned)}, and ${best.name.toLowerCase()} earned ${money(top)} ` +
    `from the same customers. Your calendar scored ${percent(mine.shop.earned, top)}.` +
    (Math.max(shop.earned, mine.shop.earned) > top ? " Luck can take one season past 100%, but not many." : "");
  const unsold = total(shop.stock) ? `${units(total(shop.stock))} went unsold.` : "You sold everything.";
  byId("unsold").textContent = unsold + (shop.lost ? ` You turned away demand for ${units(shop.lost)} more.` : "");
  const luck = rivals[0].shop.earned - rivals[0].average;
  byId("luck").textContent =
    `With these customers the best calendar earned ${money(Math.abs(luck))} ` +
    `${luck < 0 ? "less" : "more"} than it does on average. ${game.reveals[season]}`;
  byId("method").textContent =
    mine.average === undefined ? "" : `Your calendar was tried on ${game.levels.length - game.playable} other seasons. ± gives a 95% interval.`;
  showSellers([mine, { name: "You, as you went", shop }, ...rivals]);
  showDebrief(shop, calendar);
  showSeasons();
  byId("name").value = state.name;
  byId("next").hidden = season + 1 === game.playable;
}
