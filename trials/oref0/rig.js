// One person's OpenAPS rig: the records that it keeps, and the calls that oref0's own scripts make on them.
'use strict';
const MINUTE = 60e3,
  HOUR = 60 * MINUTE;

// oref0-pump-loop.sh keeps 27 hours of pump history.
const KEPT_H = 27;
// No older record can change an answer: insulin acts for 6 hours, a temp lasts up to 2, and a meal counts for 6.
const NEEDED_H = { iob: 8.1, meal: 14.5, mealGlucose: 6.5, trend: 0.75 };

// `rig` is what oref0-autosens-loop.sh and oref0-detect-sensitivity.js do. `simulator` is lighter: it has only
// the 8-hour window, and its retrospective flag counts unannounced meals as resistance.
const AUTOSENS = {
  rig: { everyMin: 30, lookbacks: [96, 288], retrospective: false },
  simulator: { everyMin: 60, lookbacks: [96], retrospective: true },
};

// Unannounced meals are detected by default. The increment is one that the pump model below can give.
const MICROBOLUSES = { enableSMB_always: true, bolus_increment: 0.05 };

function profileOf(oref0, { basal, maxBasal, isf, carbRatio, target }) {
  return Object.assign(oref0.profile.defaults(), {
    type: 'current',
    model: '554',
    out_units: 'mg/dL',
    dia: 6,
    sens: isf,
    carb_ratio: carbRatio,
    current_basal: basal,
    max_daily_basal: basal,
    max_basal: maxBasal,
    min_bg: target,
    max_bg: target,
    // By default max_iob is 0, which allows no raise, and the multipliers cap a temp under the trial's maximum.
    max_iob: 15 * basal,
    max_daily_safety_multiplier: 99,
    current_basal_safety_multiplier: 99,
    basalprofile: [{ i: 0, start: '00:00:00', minutes: 0, rate: basal }],
    isfProfile: { sensitivities: [{ i: 0, offset: 0, start: '00:00:00', sensitivity: isf }] },
  });
}

class Rig {
  constructor(oref0, settings, { autosens, short_histories: shortHistories, microboluses }) {
    Object.assign(this, { oref0, settings, autosens: AUTOSENS[autosens], shortHistories, microboluses });
    this.profile = Object.assign(profileOf(oref0, settings), microboluses && MICROBOLUSES);
    this.readings = [];
    this.meals = [];
    this.boluses = [];
    this.temps = []; // each newest first
    this.sensitivity = { ratio: 1 };
    this.sensedAt = -Infinity;
  }

  // Returns the temp that the pump is to run, any microbolus, and how long the decision took without autosens.
  step(now, { glucose, carbs, bolus, confirmed }) {
    for (const ordered of [this.temps, this.boluses]) {
      if (!confirmed && ordered[0]?.date >= this.steppedAt) ordered.shift(); // the pump never got it
    }
    this.steppedAt = now;
    // A meal and its bolus are entered just before the loop runs, so that this run sees them.
    if (carbs) this.meals.unshift({ date: now - 4e3, carbs });
    if (bolus) this.boluses.unshift({ date: now - 2e3, amount: bolus });
    if (glucose !== null) this.readings.unshift({ date: now, glucose });
    for (const records of [this.readings, this.meals, this.boluses, this.temps]) {
      while (records.length && records.at(-1).date <= now - KEPT_H * HOUR) records.pop();
    }
    let seconds = 0,
      units = 0;
    if (this.readings.length) {
      if (now - this.sensedAt >= this.autosens.everyMin * MINUTE) this.sense(now);
      const inputs = this.inputs(now),
        start = performance.now();
      const answer = this.decide(now, inputs);
      seconds = (performance.now() - start) / 1e3;
      if (answer.error) throw new Error(answer.error);
      if (answer.rate !== undefined)
        this.temps.unshift({ date: now, rate: answer.rate, duration: answer.duration });
      units = answer.units ?? 0;
      if (units) this.boluses.unshift({ date: now + 1e3, amount: units });
    }
    return { ...this.running(now), units, seconds };
  }

  running(now) {
    const [temp] = this.temps,
      left = temp ? temp.duration - (now - temp.date) / MINUTE : 0;
    return left > 0 ? { rate: temp.rate, duration: left } : { rate: 0, duration: 0 };
  }

  // Fresh copies each time, since oref0 writes into what it is given.
  inputs(now) {
    const hours = need => (this.shortHistories ? NEEDED_H[need] : KEPT_H);
    const { basalprofile } = this.profile,
      clock = this.oref0.stamp(now);
    const since = need => ({ history: this.history(now, hours(need)), profile: { ...this.profile }, clock });
    return {
      iob: { ...since('iob'), autosens: this.sensitivity },
      meal: {
        ...since('meal'),
        basalprofile,
        carbs: this.carbs(now, hours('mealGlucose')),
        glucose: this.glucose(hours('mealGlucose')),
      },
      trend: this.glucose(hours('trend')),
    };
  }

  decide(now, inputs) {
    const { iob, meal, lastGlucose, determineBasal, setTemp } = this.oref0;
    const food = meal(inputs.meal);
    if (this.readings.length < 36) food.mealCOB = 0; // as oref0-meal.js does
    const running = { ...this.running(now), temp: 'absolute' },
      reservoir = 200;
    return determineBasal(
      lastGlucose(inputs.trend),
      running,
      iob(inputs.iob),
      { ...this.profile },
      this.sensitivity,
      food,
      setTemp,
      this.microboluses,
      reservoir,
      new Date(now),
    );
  }

  sense(now) {
    this.sensedAt = now;
    if (this.readings.length < 72) return;
    const inputs = {
      iob_inputs: { history: this.history(now, KEPT_H), profile: { ...this.profile } },
      carbs: this.carbs(now, KEPT_H),
      glucose_data: this.glucose(24),
      basalprofile: this.profile.basalprofile,
      temptargets: [],
      retrospective: this.autosens.retrospective,
    };
    const ratios = this.autosens.lookbacks.map(
      deviations => this.oref0.autosens({ ...inputs, deviations }).ratio,
    );
    this.sensitivity = { ratio: Math.min(...ratios) };
  }

  history(now, hours) {
    return this.oref0.pumpHistory(within(this.boluses, now, hours), within(this.temps, now, hours));
  }

  carbs(now, hours) {
    return within(this.meals, now, hours).map(({ date, carbs }) => ({
      carbs,
      created_at: this.oref0.stamp(date),
    }));
  }

  // Counted back from the newest reading, so that oref0 itself finds it stale after a gap.
  glucose(hours) {
    const count = Math.max(within(this.readings, this.readings[0].date, hours).length, 12 * hours);
    return this.readings
      .slice(0, count)
      .map(({ date, glucose }) => ({ glucose, date, dateString: this.oref0.stamp(date) }));
  }
}

function within(records, now, hours) {
  const end = records.findIndex(record => record.date <= now - hours * HOUR);
  return end < 0 ? records : records.slice(0, end);
}

module.exports = { Rig };
