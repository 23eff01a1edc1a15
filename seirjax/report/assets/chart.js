// A chart of people against days, and the controls that the report and the explorer share.
// Text reaches the page only through textContent, so a name can never become markup.
const Chart = (() => {
  const byId = (id) => document.getElementById(id);

  function add(parent, tag, attributes, text) {
    const node = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    if (text !== undefined) node.textContent = text;
    return node;
  }

  function scales(svg, { days, top, log }) {
    const width = Math.max(svg.parentNode.clientWidth, 280), height = Math.min(Math.max(0.62 * width, 230), 420);
    const box = { width, height, left: 44, right: width - 14, top: 24, bottom: height - 26 };
    const decades = Math.max(Math.ceil(Math.log10(top * 1.05)), 1), ceiling = Math.max(top * 1.06, 1);
    const level = (value) => (log ? Math.log10(Math.max(value, 1e-3)) / decades : value / ceiling);
    const powers = Array.from({ length: decades + 1 }, (_, power) => 10 ** power);
    return {
      box,
      x: (day) => +(box.left + (day / days) * (box.right - box.left)).toFixed(1),
      y: (value) => +(box.bottom - Math.min(level(value), 50) * (box.bottom - box.top)).toFixed(1),
      levels: log ? powers : Format.roundNumbers(0, ceiling, 6),
    };
  }

  // `lines` and `band` hold a value for each day from 0; `points` are pairs of a day and a value.
  function draw(svg, picture) {
    const { days, calendar, unit, lines, band, points = [], marks = [], limit, observed } = picture;
    const { box, x, y, levels } = scales(svg, picture);
    const trace = (values) => Array.from(values, (value, day) => `${x(day)},${y(value)}`);
    svg.setAttribute("viewBox", `0 0 ${box.width} ${box.height}`);
    svg.replaceChildren();
    if (observed < days) {
      add(svg, "rect", { class: "beyond", x: x(observed), y: box.top, width: box.right - x(observed), height: box.bottom - box.top });
      if (box.right - x(observed) > 110) add(svg, "text", { x: box.right, y: 14, "text-anchor": "end" }, "shaded: beyond the data");
    }
    add(svg, "text", { x: 0, y: 14 }, unit);
    for (const level of levels) {
      add(svg, "path", { class: level ? "grid" : "axis", d: `M${box.left},${y(level)}H${box.right}` });
      add(svg, "text", { x: box.left - 6, y: y(level) + 4, "text-anchor": "end" }, Format.tick(level));
    }
    for (const [day, label] of calendar.ticks(days, Math.floor(box.width / 75))) {
      add(svg, "path", { class: "axis", d: `M${x(day)},${box.bottom}v4` });
      const anchor = x(day) > box.width - 24 ? "end" : "middle";
      add(svg, "text", { x: x(day), y: box.bottom + 18, "text-anchor": anchor }, calendar.dated || day ? label : `day ${label}`);
    }
    // A nested svg clips what runs off the scale.
    const area = { x: box.left - 4, y: box.top, width: box.right - box.left + 8, height: box.bottom - box.top + 2 };
    const plot = add(svg, "svg", { ...area, viewBox: Object.values(area).join(" ") });
    if (band) add(plot, "path", { class: "band", d: `M${trace(band.lower).join("L")}L${trace(band.upper).reverse().join("L")}Z` });
    for (const { values, name } of lines) add(plot, "path", { class: `line ${name}`, d: `M${trace(values).join("L")}` });
    for (const [day, value] of points) add(plot, "circle", { cx: x(day), cy: y(value), r: box.width / days > 4 ? 2.4 : 1.6 });
    for (const { day, name } of marks.filter((mark) => mark.day >= 0 && mark.day <= days)) {
      add(plot, "path", { class: "mark", d: `M${x(day)},${box.top}V${box.bottom}` });
      const place = `translate(${x(day) + (x(day) - box.left < 14 ? 13 : -5)},${box.top + 4}) rotate(-90)`;
      add(plot, "text", { class: "mark-name", transform: place, "text-anchor": "end" }, name);
    }
    if (limit) {
      add(plot, "path", { class: "limit", d: `M${box.left},${y(limit)}H${box.right}` });
      const above = y(limit) - box.top > 16;
      add(plot, "text", { class: "limit-name", x: box.right, y: y(limit) + (above ? -5 : 14), "text-anchor": "end" }, "capacity");
    }
  }

  // Shows a slider's meaning beside it, and tells it to screen readers.
  function explain(id, text) {
    byId(`${id}-text`).textContent = text;
    byId(id).setAttribute("aria-valuetext", text);
  }

  // A result in words, with its unrounded numbers in data attributes.
  function report(id, text, detail, numbers) {
    byId(id).textContent = text;
    byId(`${id}-detail`).textContent = detail;
    Object.assign(byId(id).dataset, numbers);
  }

  // The last notch of a slider for q stands for the end of all contact.
  const readStrength = (slider) => (slider.value === slider.max ? Infinity : Number(slider.value));

  function strengthText(q) {
    if (q === Infinity) return "q = ∞: no contact at all";
    const change = q === 1 ? "no change" : `${Math.round(100 * Math.abs(1 - 1 / q))}% ${q > 1 ? "less" : "more"} contact`;
    return `q = ${q.toFixed(2)}: ${change}`;
  }

  function onResize(svg, redraw) {
    let width = svg.parentNode.clientWidth;
    addEventListener("resize", () => {
      if (width !== (width = svg.parentNode.clientWidth)) redraw();
    });
  }

  return { byId, draw, explain, report, readStrength, strengthText, onResize };
})();
