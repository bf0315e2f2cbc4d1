"use strict";

const game = JSON.parse(document.getElementById("game").textContent);
const { items, labels } = game;
const COLOURS = ["#0b5fa5", "#d55e00", "#009e73", "#333333", "#cc79a7"];
const numberOf = new Map(game.offers.map((offer, number) => [offer.join(), number]));
const itemOf = items.flatMap((item, index) => item.prices.map(() => index));
const priceOf = items.flatMap((item) => item.prices);

const byId = (id) => document.getElementById(id);
const total = (numbers) => numbers.reduce((a, b) => a + b, 0);
const shown = (value, digits = 2) => value.toLocaleString("en", { maximumFractionDigits: digits });
const units = (value) => shown(value, value < 1 ? 2 : 1);
const isLegal = (offer) => numberOf.has(offer.join());

/** Strings among the children become text, and never markup. */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function describe(offer) {
  const named = (j) => (items.length > 1 ? `${items[itemOf[j]].name} ` : "") + shown(priceOf[j], 8);
  return offer.map(named).join(", ") || "off";
}

// Selling. Season 0 has the class's customers, and the others give averages.

function newShop() {
  const stock = items.map((item) => item.stock);
  return { stock, earned: 0, offers: [], path: [total(stock)] };
}

function sell(shop, offer, season = 0) {
  const period = shop.offers.length;
  const seen = game.dynamic ? offer.filter((j) => shop.stock[itemOf[j]] > 0) : offer;
  const row = (season * labels.length + period) * game.offers.length + numberOf.get(seen.join());
  const result = { sold: 0, lost: 0, earned: 0 };
  items.forEach((item, index) => {
    const cell = row * items.length + index;
    const sold = Math.min(game.demand[cell], shop.stock[index]);
    const left = shop.stock[index] - sold;
    const paid = game.paid ? game.paid[cell] : priceOf[seen.find((j) => itemOf[j] === index)];
    shop.stock[index] = left > game.dust * item.stock ? left : 0;
    result.sold += sold;
    result.lost += game.demand[cell] - sold;
    if (sold) result.earned += sold * (paid - item.cost);
    if (period === labels.length - 1) result.earned += shop.stock[index] * item.salvage;
  });
  shop.earned += result.earned;
  shop.offers.push(offer);
  shop.path.push(total(shop.stock));
  return result;
}

function follow(calendar, season = 0) {
  const shop = newShop();
  calendar.forEach((offer) => sell(shop, offer, season));
  return shop;
}

// Choosing prices.

const expected = (period, offer) => game.means[game.phases[period]][numberOf.get(offer.join())];

function ladder(name, period, index, onChange) {
  const products = itemOf.flatMap((item, j) => (item === index && isLegal([j]) ? [j] : []));
  const group = make("div", { className: "ladder" });
  group.setAttribute("role", game.paid ? "group" : "radiogroup");
  group.setAttribute("aria-label", `${items[index].name}, period ${labels[period]}`);
  if (items.length > 1) group.append(make("i", {}, items[index].name));
  for (const j of game.paid ? products : [...products, -1]) {
    const type = game.paid ? "checkbox" : "radio";
    const input = make("input", { type, name: `${name}-${index}`, value: j, onclick: onChange });
    const demand = j < 0 ? "" : make("small", {}, `≈${units(expected(period, [j])[index])}`);
    group.append(make("label", {}, input, make("span", {}, j < 0 ? "off" : shown(priceOf[j], 8), demand)));
  }
  return group;
}

function chosen(holder) {
  return [...holder.querySelectorAll(":checked")].map((input) => +input.value).filter((j) => j >= 0);
}

function choose(holder, offer) {
  for (const group of holder.matches(".ladder") ? [holder] : holder.querySelectorAll(".ladder")) {
    const inputs = [...group.querySelectorAll("input")];
    const off = !inputs.some((input) => offer.includes(+input.value));
    inputs.forEach((input) => (input.checked = offer.includes(+input.value) || (off && input.value < 0)));
  }
}

function open(id) {
  document.querySelectorAll("section").forEach((section) => (section.hidden = section.id !== id));
  byId(id).querySelector("h2").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function calendarRound() {
  const set = new Set();
  const groups = labels.map((_, period) =>
    items.map((_, index) => ladder(`period-${period}`, period, index, () => carryOn(period, index))),
  );
  const rows = groups.map((own, t) => make("div", { className: "period" }, make("b", {}, labels[t]), make("div", {}, ...own)));

  function carryOn(period, index) {
    set.add(groups[period][index]);
    for (let t = period + 1; t < labels.length && !set.has(groups[t][index]); t++) {
      choose(groups[t][index], chosen(groups[period][index]));
    }
    review();
  }

  function review() {
    const calendar = rows.map(chosen);
    const wrong = calendar.findIndex((offer) => !isLegal(offer));
    const demand = (index) => total(calendar.map((offer, period) => expected(period, offer)[index]));
    const summary = (item, index) => `${units(demand(index))} ${item.name}, of ${shown(item.stock)} in stock`;
    byId("commit").setAttribute("aria-disabled", wrong >= 0);
    byId("expected").textContent =
      wrong >= 0 ? `Period ${labels[wrong]}: ${game.illegal}` : `Expected demand: ${items.map(summary).join("; ")}.`;
    return wrong < 0 && calendar;
  }

  byId("grid").replaceChildren(...rows);
  rows.forEach((row) => choose(row, game.start));
  review();
  byId("commit").onclick = () => review() && liveRound(review());
}

function liveRound(calendar) {
  const shop = newShop();

  function show(offer) {
    const period = shop.offers.length;
    const bars = items.map((item, index) => {
      const bar = make("progress", { max: item.stock || 1, value: shop.stock[index] });
      return make("label", {}, `${item.name} left: `, make("b", {}, shown(shop.stock[index])), bar);
    });
    byId("stock").replaceChildren(...bars);
    byId("earned").textContent = shown(shop.earned);
    byId("now").textContent = `Period ${labels[period]} (${labels.length - period} to go)`;
    byId("choices").replaceChildren(...items.map((_, index) => ladder("now", period, index, null)));
    choose(byId("choices"), offer);
  }

  byId("sell").onclick = () => {
    const offer = chosen(byId("choices"));
    if (!isLegal(offer)) return void (byId("news").textContent = game.illegal);
    const label = labels[shop.offers.length];
    const { sold, lost, earned } = sell(shop, offer);
    const away = lost ? `, and turned away ${shown(lost)}` : "";
    byId("news").textContent = `In period ${label} you sold ${shown(sold)} and earned ${shown(earned)}${away}.`;
    byId("history").prepend(tableRow([label, describe(offer)], [shown(sold), shown(earned)]));
    while (!total(shop.stock) && shop.offers.length < labels.length) sell(shop, []);
    if (shop.offers.length < labels.length) show(offer);
    else results(calendar, shop);
  };
  byId("history").replaceChildren();
  byId("news").textContent = "";
  show(calendar[0]);
  open("live");
}

// Results.

function tableRow(texts, numbers, tag = "td") {
  const figures = numbers.map((text) => make(tag, { className: "number" }, text));
  return make("tr", {}, ...texts.map((text) => make(tag, {}, text)), ...figures);
}

/** The best calendar's known average, plus the mean gap to it over the other seasons. */
function averageOf(calendar) {
  const best = game.rivals[0];
  const gap = (_, k) => follow(calendar, k + 1).earned - follow(best.offers, k + 1).earned;
  const gaps = Array.from({ length: game.seasons - 1 }, gap);
  const mean = total(gaps) / gaps.length;
  const variance = total(gaps.map((each) => (each - mean) ** 2)) / (gaps.length - 1);
  return gaps.length ? { average: best.average + mean, margin: 1.96 * Math.sqrt(variance / gaps.length) } : {};
}

function drawStock(sellers) {
  const full = sellers[0].path[0] || 1;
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
  sellers.forEach(({ path }, k) => {
    const points = path.map((left, t) => `${45 + (310 * t) / labels.length},${170 - (160 * left) / full}`);
    add("polyline", { points: points.join(" "), stroke: COLOURS[k], "stroke-dasharray": k < 2 ? "" : "4 3" });
  });
}

function results(calendar, shop) {
  const mine = { name: "Your calendar", ...follow(calendar), ...averageOf(calendar) };
  const rivals = game.rivals.map((rival) => ({ ...rival, ...follow(rival.offers) }));
  const sellers = [mine, { name: "You, as you went", ...shop }, ...rivals];
  const digits = Math.abs(rivals[0].average) < 1000 ? 2 : 0;
  const rows = sellers.map(({ name, earned, average, margin }, k) => {
    const usual = average === undefined ? "-" : shown(average, digits) + (margin ? ` ± ${shown(margin, digits)}` : "");
    const row = tableRow([name], [shown(earned), usual]);
    row.firstChild.prepend(make("span", { className: "key", style: `color: ${COLOURS[k]}` }));
    row.dataset.earned = earned;
    return row;
  });
  byId("scores").replaceChildren(...rows);
  const luck = rivals[0].earned - rivals[0].average;
  byId("luck").textContent =
    `Luck: with these customers the best calendar earned ${shown(Math.abs(luck), digits)} ` +
    `${luck < 0 ? "less" : "more"} than it does on average. Skill shows in the averages. ${game.reveal}`;
  byId("method").textContent =
    mine.average === undefined ? "" : `Your calendar was tried on ${game.seasons - 1} other seasons. ± gives a 95% interval.`;
  drawStock(sellers);
  byId("prices").replaceChildren(
    tableRow(["Period", ...sellers.map((each) => each.name)], [], "th"),
    ...labels.map((label, t) => tableRow([label, ...sellers.map((each) => describe(each.offers[t]))], [])),
  );
  open("results");
}

byId("again").onclick = () => open("calendar");
calendarRound();
