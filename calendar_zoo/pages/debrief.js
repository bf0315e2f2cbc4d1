// Where a player lost most. A choice is judged by what it earns on average, given what the player
// knew at the time, and never by hindsight.

const LESSONS = 3;
const SURE = 3; // standard errors by which a sampled cost must pass `game.slight`
const MOST_WORK = 3e6; // periods played, where there is no table of values

/** The best policy's earnings from here on, between the stock levels of its table. */
function tabled(table, shop) {
  let corners = [{ place: shop.period, weight: 1 }];
  table.levels.forEach((levels, index) => {
    const stock = shop.stock[index];
    const found = levels.findIndex((level) => level <= stock);
    const below = found < 0 ? levels.length - 1 : found;
    const above = Math.max(below - 1, 0);
    const part = above === below ? 0 : Math.max(stock - levels[below], 0) / (levels[above] - levels[below]);
    corners = corners
      .flatMap(({ place, weight }) => [
        { place: place * levels.length + below, weight: weight * (1 - part) },
        { place: place * levels.length + above, weight: weight * part },
      ])
      .filter(({ weight }) => weight > 0);
  });
  return total(corners.map(({ place, weight }) => weight * table.values[place]));
}

/** The chance of each level of demand, from the sales before a period, by Bayes' rule. */
function beliefAt(history, period) {
  const known = history.slice(0, period).filter(({ lost }) => !lost);
  const sold = total(known.map((step) => step.sold));
  const forecast = total(known.map(({ before, offer }) => total(expected(before.period, offer.filter((j) => before.stock[itemOf[j]] > 0)))));
  const logs = game.factors.map((factor) => sold * Math.log(factor) - factor * forecast);
  const weights = logs.map((log) => Math.exp(log - Math.max(...logs)));
  return weights.map((weight) => weight / total(weights));
}

/** A weighted mean, and its standard error. */
function estimate(values, weights) {
  const mean = total(values.map((value, k) => value * weights[k])) / total(weights);
  const spread = total(values.map((value, k) => (weights[k] * (value - mean)) ** 2));
  return { mean, error: Math.sqrt(spread) / total(weights) };
}

/** From the exact table: the best offer, and what the chosen one loses against it. */
function exactCost(history, period) {
  const { costs, step, shape, highest } = game.exact;
  const { before, offer } = history[period];
  const [, pasts, stocks, totals, offers] = shape;
  const forecast = total(history.slice(0, period).map((earlier, t) => expected(t, earlier.offer)[0]));
  const place = Math.min(forecast / (highest[period] || 1), 1) * (totals - 1);
  const row = ((period * pasts + before.pasts[0]) * stocks + Math.round(before.stock[0])) * totals;
  const losses = game.offers.map((_, number) => {
    const [low, high] = [Math.floor(place), Math.ceil(place)].map((k) => costs[(row + k) * offers + number]);
    return low < 0 ? Infinity : step * (low + (place - Math.floor(place)) * (high - low));
  });
  const least = Math.min(...losses);
  return { better: game.offers[losses.indexOf(least)], cost: losses[numberOf.get(offer.join())] - least, error: 0 };
}

/** The same, from the page's other seasons, each weighted by the belief in its level. */
function sampledCost(history, period) {
  const { before, offer } = history[period];
  const belief = beliefAt(history, period);
  const weights = game.levels.map((level) => belief[level] / game.levels.filter((other) => other === level).length);
  const earnings = (option) =>
    game.levels.map((level, season) => {
      const shop = copyOf(before);
      sell(shop, option, season);
      if (shop.period === labels.length) return shop.earned;
      const table = game.values[level];
      return table ? shop.earned + tabled(table, shop) : follow(game.rivals[0].offers[0], season, shop).earned;
    });
  const affordable = game.values.length || game.offers.length * game.levels.length * labels.length ** 2 < MOST_WORK;
  const chosen = earnings(offer);
  const gains = (affordable ? game.offers : [game.rivals[0].offers[0][period]]).map((option) => {
    const { mean, error } = estimate(earnings(option).map((earned, k) => earned - chosen[k]), weights);
    return { better: allowed(before, option), cost: mean, error };
  });
  return gains.reduce((most, gain) => (gain.cost > most.cost ? gain : most));
}

function reason({ period, before, offer, better }, history) {
  const left = labels.length - period;
  const level = total(beliefAt(history, period).map((chance, k) => chance * game.factors[k]));
  const demand = (option) => level * total(expected(period, option));
  const stock = `You had ${units(total(before.stock))} left for ${counted(left, game.unit)}`;
  const pace = `${stock}, which is ${units(total(before.stock) / left)} a ${game.unit}.`;
  const sales = `On what you knew, your choice sells about ${units(demand(offer))} a ${game.unit}, and the better one ${units(demand(better))}.`;
  if (items.length > 1) return `${pace} ${sales} It sells the items that you were more likely to be left with, or saves those that were short.`;
  if (demand(offer) > demand(better)) return `${pace} ${sales} You sold too cheaply: those units could have fetched more.`;
  return `${pace} ${sales} You asked too much, and risked leftovers or a deeper cut later.`;
}

/** The costliest choices, each with the better one. */
function mistakes({ history }) {
  const judged = history.flatMap(({ before, offer }, period) =>
    total(before.stock) ? [{ period, before, offer, ...(game.exact ? exactCost : sampledCost)(history, period) }] : [],
  );
  const costly = judged.filter(({ cost, error }) => cost - SURE * error > game.slight);
  return costly.sort((a, b) => b.cost - a.cost).slice(0, LESSONS);
}

/** How a calendar does on average, and the change to one of its stretches that would gain most. */
function calendarLesson(calendar) {
  const best = game.rivals[0];
  const seasons = game.levels.map((_, season) => season);
  const earnings = (offers) => seasons.map((season) => follow(offers, season).earned);
  const chosen = earnings(calendar);
  const gain = (offers) => estimate(earnings(offers).map((earned, k) => earned - chosen[k]), seasons.map(() => 1));
  const isClear = ({ mean, error }) => mean - SURE * error > 0.001 * Math.abs(best.average);
  const gap = gain(best.offers[0]);
  if (!isClear(gap)) return "On average your calendar cannot be told from the best one.";
  const starts = labels.map((_, t) => t).filter((t) => !t || calendar[t].join() !== calendar[t - 1].join());
  const affordable = starts.length * game.offers.length * seasons.length * labels.length < MOST_WORK;
  const changes = starts.flatMap((first, k) => {
    const end = starts[k + 1] ?? labels.length;
    return (affordable ? game.offers : [best.offers[0][first]]).flatMap((better) => {
      const changed = calendar.map((offer, t) => (t >= first && t < end ? better : offer));
      const keepsRules = offersOf(follow(changed, 0)).join("|") === changed.join("|");
      return keepsRules ? [{ first, end, better, ...gain(changed) }] : [];
    });
  });
  const [top] = changes.filter(isClear).sort((a, b) => b.mean - a.mean);
  const verdict = `On average your calendar earns about ${money(gap.mean)} less than the best one.`;
  if (!top) return `${verdict} No change to one stretch makes that up: compare the two under "Everyone's prices".`;
  const stretch = top.end - top.first > 1 ? `from ${when(top.first)} to ${when(top.end - 1)}` : `in ${when(top.first)}`;
  return `${verdict} The change that gains most is ${describe(top.better)} in place of ${describe(calendar[top.first])} ${stretch}, for about ${money(top.mean)} more.`;
}

function showDebrief(shop, calendar) {
  const lessons = mistakes(shop).map((mistake) => {
    const head = `${capital(when(mistake.period))}: you chose ${describe(mistake.offer)}, and ${describe(mistake.better)} was better.`;
    const lesson = make("li", {}, make("b", {}, head), ` That cost about ${money(mistake.cost)} on average. ${reason(mistake, shop.history)}`);
    Object.assign(lesson.dataset, { period: mistake.period, cost: mistake.cost });
    return lesson;
  });
  byId("lessons").replaceChildren(...lessons);
  byId("faultless").hidden = lessons.length > 0;
  byId("calendar-lesson").textContent = calendarLesson(offersOf(follow(calendar, 0)));
}
