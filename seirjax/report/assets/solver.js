// The SEIR equations again, so that a page can redraw without Python. A browser test holds this to seirjax's solver.
// A model has the arguments of seirjax.Model, with `contact_rate` given, and T and q as lists. SIR has no latent stage.
const Solver = (() => {
  const LAST_DAY = 20000;

  // S, then the latent stages, then the infectious stages, then R. `scale` moves along the eigenvector.
  function start(model, scale) {
    const { latent_stages: m, infectious_stages: n, growth_rate: rate } = model;
    const y = new Float64Array(m + n + 2);
    if (onEigenvector(model)) {
      const latent = model.latent_period / Math.max(m, 1), infectious = model.infectious_period / n;
      let outflow = 1, ill = 0;
      for (let k = m + n; k > 0; k--) {
        const stay = k > m ? infectious : latent;
        y[k] = outflow * stay;
        outflow *= 1 + rate * stay;
        if (k > m) ill += y[k];
      }
      const removed = (model.initial_cases ?? 0) / model.reported_fraction;
      const removals = model.initial_cases == null ? model.initial_infectious / ill : rate * removed;
      for (let k = 1; k <= m + n; k++) y[k] *= removals * scale;
      y[m + n + 1] = removed * scale;
    } else {
      y[m + 1] = model.initial_infectious ?? 0;
      y[1] += model.initial_exposed ?? 1;
    }
    y[0] = model.population * (1 - model.immune_fraction) - sum(y, 1, y.length);
    return y;
  }

  const onEigenvector = (model) =>
    model.initial_exposed == null && (model.initial_cases != null || model.initial_infectious != null);

  function sum(y, from, to) {
    let total = 0;
    for (let k = from; k < to; k++) total += y[k];
    return total;
  }

  // Follows one epidemic by the classical Runge–Kutta method, and keeps its highest I.
  class Walk {
    constructor(model, day) {
      this.model = model;
      this.day = day;
      this.first = model.latent_stages + 1;
      this.end = this.first + model.infectious_stages;
      this.b = model.latent_stages ? model.latent_stages / model.latent_period : 0;
      this.c = model.infectious_stages / model.infectious_period;
      this.y = start(model, day ? Math.exp(model.growth_rate * day) : 1);
      [this.k1, this.k2, this.k3, this.k4, this.trial] = [0, 1, 2, 3, 4].map(() => new Float64Array(this.y.length));
      this.peak = this.infectious(this.y);
      this.peakDay = day;
      this.passed = 0;
      this.divideContactsBy(1);
    }

    infectious(y) {
      return sum(y, this.first, this.end);
    }

    divideContactsBy(q) {
      const { b, c } = this;
      const a = (this.a = this.model.contact_rate / q);
      const growth = b ? Math.min(a, Math.sqrt(a * b)) : a;
      // Errors in the slow modes add up over the whole epidemic; those in the fast ones die out.
      this.longest = Math.min(0.5 / (Math.max(b, c) + growth), 0.18 / Math.max(growth, b ? Math.min(b, c) : c));
      this.field(this.y, this.k1);
    }

    field(y, slope) {
      let inflow = (this.a * y[0] * this.infectious(y)) / this.model.population;
      slope[0] = -inflow;
      for (let k = 1; k < this.end; k++) {
        const outflow = y[k] * (k < this.first ? this.b : this.c);
        slope[k] = inflow - outflow;
        inflow = outflow;
      }
      slope[this.end] = inflow;
    }

    fieldAhead(h, along, slope) {
      for (let k = 0; k < this.end; k++) this.trial[k] = this.y[k] + h * along[k];
      this.field(this.trial, slope);
    }

    step(h) {
      const { y, k1, k2, k3, k4 } = this;
      const before = this.infectious(y), rise = h * this.infectious(k1);
      this.fieldAhead(h / 2, k1, k2);
      this.fieldAhead(h / 2, k2, k3);
      this.fieldAhead(h, k3, k4);
      for (let k = 0; k <= this.end; k++) y[k] += (h / 6) * (k1[k] + 2 * (k2[k] + k3[k]) + k4[k]);
      this.field(y, k1);
      let height = this.infectious(y), x = 1;
      const fall = h * this.infectious(k1);
      if (rise > 0 && fall < 0) {
        // The top of the cubic through both ends of the step.
        const cubic = rise + fall - 2 * (height - before), square = height - before - rise - cubic;
        x = rise / (Math.sqrt(square * square - 3 * cubic * rise) - square);
        height = before + x * (rise + x * (square + x * cubic));
      }
      if (height > this.peak) [this.peak, this.peakDay] = [height, this.day + x * h];
      this.day += h;
    }

    cross(day) {
      const steps = Math.ceil((day - this.day) / this.longest), h = (day - this.day) / steps;
      for (let k = 0; k < steps; k++) this.step(h);
      this.day = Math.max(day, this.day);
    }

    // Interventions apply in the order listed, so one dated before its predecessor waits for it.
    to(day) {
      const { T, q } = this.model;
      for (; this.passed < T.length && T[this.passed] <= day; this.passed++) {
        this.cross(T[this.passed]);
        this.divideContactsBy(q[this.passed]);
      }
      this.cross(day);
    }

    // Once no stage is filling, none will again, since S only falls. False if that is too far off.
    toLastPeak() {
      this.to(Math.max(this.day, ...this.model.T));
      const filling = () => {
        for (let k = 1; k < this.end; k++) if (this.k1[k] > 0) return true;
        return false;
      };
      while (filling() && this.day < LAST_DAY) this.step(this.longest);
      return !filling();
    }

    // Exact, by Newton's method on u = seed + R (1 − e^−u), where e^−u is the chance of escaping for ever.
    finalSize() {
      const { y, first, end, model } = this;
      let ahead = sum(y, 1, first);
      for (let k = first; k < end; k++) ahead += y[k] * (1 - (k - first) / (end - first));
      const each = (this.a * model.infectious_period) / model.population, R = each * y[0], seed = each * ahead;
      let u = seed > 0 ? seed + R : 0;
      for (let k = 0, move = u; k < 200 && move > 1e-12 * u; k++) {
        move = (u - seed + R * Math.expm1(-u)) / (1 - R * Math.exp(-u));
        u -= move;
      }
      return sum(y, 1, y.length) - y[0] * Math.expm1(-u);
    }
  }

  // The peak and the final size, which have no horizon, and with `days` the path on each day from −lead.
  // With `traceBack`, an intervention before day 0 meets the epidemic as it was then, on its eigenvector.
  function solve(model, { days = -1, lead = 0, traceBack = false } = {}) {
    const origin = traceBack ? Math.min(0, model.T[0] ?? 0) : 0;
    const walk = new Walk(model, origin), { y, first, end } = walk;
    const [S, E, I, R] = [0, 1, 2, 3].map(() => new Float64Array(days < 0 ? 0 : lead + days + 1));
    const [ill, removed, removals] = [walk.infectious(y), y[end], walk.k1[end]];
    for (let k = 0; k < S.length; k++) {
      const since = k - lead - origin, rate = model.growth_rate;
      if (since >= 0) {
        walk.to(k - lead);
        [S[k], E[k], I[k], R[k]] = [y[0], sum(y, 1, first), walk.infectious(y), y[end]];
      } else if (onEigenvector(model)) {
        // Only I and the differences of R are needed of the past, by the reporting delay.
        I[k] = ill * Math.exp(rate * since);
        R[k] = removed + removals * (rate ? Math.expm1(rate * since) / rate : since);
      }
    }
    const peaked = walk.toLastPeak();
    return { S, E, I, R, peaked, peak: walk.peak, peakDay: walk.peakDay, finalSize: walk.finalSize() };
  }

  // The chance that an event spread evenly over one day is seen 0, 1, …, `longest` days later, for a gamma delay.
  function delayWeights(mean, sd, longest) {
    const shape = (mean / sd) ** 2, rate = mean / sd ** 2, weights = new Float64Array(longest + 1);
    const density = (x) => Math.exp((shape - 1) * Math.log(x / mean) - rate * (x - mean));
    // The density may be singular at zero, so the pieces shrink towards it.
    let from = 2 ** -12;
    weights[0] = (density(from) * from) / shape;
    for (let width = from; from < longest; from += width, width = Math.min(from, 0.5)) {
      for (const node of [0.21132486540518713, 0.7886751345948129]) {
        const x = from + node * width, day = Math.floor(x), mass = (density(x) * width) / 2;
        weights[day] += mass * (1 - x + day);
        weights[day + 1] += mass * (x - day);
      }
    }
    const total = sum(weights, 0, weights.length);
    return weights.map((weight) => weight / total);
  }

  return { solve, delayWeights };
})();
