// Numbers and dates as the rest of the report writes them.
const Format = (() => {
  const MONTHS = "January February March April May June July August September October November December".split(" ");
  const DAY = 864e5;
  const number = (value, digits = 3) =>
    value === Infinity ? "∞" : value.toLocaleString("en-GB", { maximumSignificantDigits: digits });

  function scaled(value, digits, words) {
    const rounded = Number(value.toPrecision(digits)), power = [9, 6, 3].find((p) => words[p] && rounded >= 10 ** p);
    return power ? number(rounded / 10 ** power, digits) + words[power] : number(rounded, digits);
  }

  // `start` is day 0: an ISO date, or the file's own number for it.
  function calendar(start) {
    const dated = typeof start === "string", zero = dated ? Date.parse(start) : 0;
    const at = (day) => new Date(zero + Math.round(day) * DAY);

    function name(day) {
      if (!dated) return `day ${Math.round(start + day)}`;
      const date = at(day), year = date.getUTCFullYear();
      return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${year === at(0).getUTCFullYear() ? "" : ` ${year}`}`;
    }

    // At most `most` pairs of a day and its label.
    function ticks(last, most) {
      if (!dated) return roundNumbers(start, start + last, most).map((day) => [day - start, `${day}`]);
      const days = Array.from({ length: last + 1 }, (_, day) => day);
      const month = (day) => MONTHS[at(day).getUTCMonth()].slice(0, 3);
      const weeks = [2, 7, 14, 21].find((step) => last / step < most);
      if (weeks) return days.filter((day) => day % weeks === 0).map((day) => [day, `${at(day).getUTCDate()} ${month(day)}`]);
      const firsts = days.filter((day) => at(day).getUTCDate() === 1), step = Math.ceil(firsts.length / most);
      const year = (day) => (last > 300 ? ` ${at(day).getUTCFullYear()}` : "");
      return firsts.filter((_, k) => k % step === 0).map((day) => [day, month(day) + year(day)]);
    }

    return { dated, name, ticks };
  }

  function roundNumbers(low, high, most) {
    const least = Math.max((high - low) / most, 1), power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least), found = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) found.push(k * step);
    return found;
  }

  return {
    number,
    calendar,
    roundNumbers,
    people: (value, digits = 2) => scaled(Math.round(value), digits, { 6: " million", 9: " billion" }),
    tick: (value) => scaled(value, 3, { 3: "k", 6: "M", 9: "bn" }),
    percent: (share) => (share > 0 && share < 1e-4 ? "under 0.01%" : `${number(100 * share, share > 0.99 ? 3 : 2)}%`),
    probability: (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`),
  };
})();
