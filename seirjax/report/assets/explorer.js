// The explorer: one epidemic, set by sliders.
(() => {
  const { byId, explain, report } = Chart, { number, people, percent } = Format;
  const presets = JSON.parse(byId("data").textContent), calendar = Format.calendar(0);
  const sliders = [...document.querySelectorAll("input[type=range]")], shown = [...document.querySelectorAll("[name=shown]")];
  const days = (count) => `${number(count)} ${count === 1 ? "day" : "days"}`;
  const MEANINGS = {
    contact_rate: (rate) => `${number(rate)} a day`,
    latent_period: (period) => (period ? days(period) : "none: SIR"),
    infectious_period: days,
    immune_fraction: percent,
    T: (day) => `day ${number(day, 4)}`,
    q: Chart.strengthText,
    days,
    capacity: (count) => `${people(count)} infectious`,
  };
  // Kept apart from the sliders, whose notches cannot hold a value such as 3/14.
  let values;

  function choose(key) {
    values = { ...presets[key].values };
    for (const slider of sliders) slider.value = slider.id === "capacity" ? Math.log10(values.capacity) : values[slider.id];
    for (const box of shown) box.checked = presets[key].shown.includes(box.value);
    byId(presets[key].log ? "log" : "linear").checked = true;
    byId("about").textContent = presets[key].about;
  }

  function read(slider) {
    if (slider.id === "capacity") return Number((10 ** slider.value).toPrecision(2));
    return slider.id === "q" ? Chart.readStrength(slider) : Number(slider.value);
  }

  function state(path) {
    const { contact_rate, infectious_period, immune_fraction, population, capacity, q } = values;
    const R0 = contact_rate * infectious_period, open = R0 * (1 - immune_fraction), after = open / q;
    const threshold = Math.max(1 - 1 / R0, 0), immune = immune_fraction ? `${open.toFixed(2)} with vaccination` : "";
    report("R0", R0.toFixed(2), immune || "others infected by each early case", { value: R0 });
    const reached = immune_fraction >= threshold ? "reached by vaccination" : "must be immune for cases to fall";
    report("threshold", percent(threshold), threshold ? reached : "cases fall anyway", { value: threshold });
    report("after", after.toFixed(2), after > 1 ? "above 1: only immunity stops it" : "1 or less: the epidemic fades", { value: after });
    const load = path.peak > capacity ? `${number(path.peak / capacity, 3)} times capacity` : "within capacity";
    const when = `on ${calendar.name(path.peakDay)}${path.peakDay > values.days ? ", off the chart" : ""}`;
    const [height, detail] = path.peaked ? [people(path.peak, 3), `${when}; ${load}`] : ["–", "still rising after 50 years"];
    report("peak", height, detail, { value: path.peak, day: path.peakDay });
    const lasting = q === 1 ? "if contacts never change" : "if the measures stay for ever";
    const share = `${percent(path.finalSize / population)} of ${people(population)}`;
    report("size", people(path.finalSize, 3), `${share}, ${lasting}`, { value: path.finalSize });
  }

  function redraw() {
    const { latent_period, T, q, capacity } = values;
    const stages = { latent_stages: latent_period ? 1 : 0, infectious_stages: 1 };
    const path = Solver.solve({ ...values, ...stages, T: [T], q: [q] }, { days: values.days });
    for (const { id } of sliders) explain(id, MEANINGS[id](values[id]));
    byId("show-E").disabled = !latent_period;
    const lines = shown.filter((box) => box.checked && !box.disabled).map((box) => ({ name: box.value, values: path[box.value] }));
    const highest = Math.max(1, ...lines.map((line) => Math.max(...line.values))), log = byId("log").checked;
    // A capacity far above the curves would flatten them.
    const top = log || capacity < 5 * highest ? Math.max(highest, capacity) : highest;
    const marks = q === 1 ? [] : [{ day: T, name: "measures begin" }];
    Chart.draw(byId("chart"), { days: values.days, calendar, unit: "people", lines, top, log, marks, limit: capacity });
    byId("chart").curve = Object.fromEntries([..."SEIR"].map((letter) => [letter, Array.from(path[letter])]));
    state(path);
  }

  for (const slider of sliders) slider.addEventListener("input", () => (values[slider.id] = read(slider)));
  for (const button of document.querySelectorAll("[data-preset]")) {
    button.addEventListener("click", () => (choose(button.dataset.preset), redraw()));
  }
  byId("lab").addEventListener("input", redraw);
  byId("lab").hidden = false;
  Chart.onResize(byId("chart"), redraw);
  choose(Object.keys(presets)[0]);
  redraw();
})();
