// Gives oref0's answers sooner. It spends nearly all its time parsing dates, cutting the same temps into the
// same 0.05 U pulses, and evaluating one insulin curve. Here its own functions do each of those once, and only
// the sums are redone, in its order. A test holds every decision equal to untouched oref0's.
// It relies on a flat basal schedule, UTC, whole seconds, and no pump suspends.
'use strict';
const MINUTE = 60e3,
  DAY_MIN = 1440,
  MAX_REMEMBERED = 200e3;

function remembered(cache, key, make) {
  let value = cache.get(key);
  if (value === undefined) {
    if (cache.size >= MAX_REMEMBERED) cache.clear();
    cache.set(key, (value = make()));
  }
  return value;
}

function replace(name, exports) {
  const id = require.resolve(name, { paths: [require.resolve('oref0/package.json')] });
  require.cache[id] = { id, filename: id, loaded: true, exports };
}

function install() {
  replace('moment-timezone', time => (time === undefined ? Date.now() : +new Date(time)));
  const findInsulin = require('oref0/lib/iob/history'),
    calculate = require('oref0/lib/iob/calculate');
  const schedule = require('oref0/lib/profile/basal'),
    { basalLookup } = schedule;
  const curves = new Map(),
    pulses = new Map(),
    rates = new Map();

  // On board and activity, in turn, for each minute after a dose.
  const curveOf = (insulin, profile) =>
    remembered(curves, insulin, () => {
      const curve = new Float64Array(2 * (60 * profile.dia + 1));
      for (let minute = 0; minute <= 60 * profile.dia; minute++) {
        const part = calculate(
          { insulin, date: 0 },
          new Date(minute * MINUTE),
          profile.curve,
          profile.dia,
          75,
          profile,
        );
        curve[2 * minute] = part.iobContrib;
        curve[2 * minute + 1] = part.activityContrib;
      }
      return curve;
    });

  // The time of day matters only to a temp that runs over midnight, where oref0 cuts it in two.
  function pulsesOf(date, rate, duration, { profile, autosens }) {
    const minute = (date / MINUTE) % DAY_MIN,
      place = minute + duration > DAY_MIN ? minute : '';
    return remembered(
      pulses,
      `${profile.max_daily_basal} ${autosens?.ratio} ${rate} ${duration} ${place}`,
      () => {
        const history = [
          { _type: 'TempBasalDuration', 'duration (min)': duration, timestamp: date },
          { _type: 'TempBasal', temp: 'absolute', rate, timestamp: date },
        ];
        return findInsulin({ history, profile, autosens, clock: date + duration * MINUTE })
          .filter(dose => dose.insulin)
          .map(dose => ({ after: dose.date - date, curve: curveOf(dose.insulin, profile) }));
      },
    );
  }

  // The doses up to the clock, oldest first. A zero temp that begins a minute later ends the running one.
  function doses(inputs, zeroTempMin) {
    const now = inputs.clock === undefined ? Date.now() : +inputs.clock,
      ratio = inputs.autosens?.ratio;
    const temps = inputs.history.temps.filter(temp => temp.date <= now);
    const boluses = inputs.history.filter(bolus => bolus.timestamp <= now);
    const found = { dates: [], curves: [], lastTemp: { date: 0 }, lastBolusTime: boluses[0]?.timestamp ?? 0 };
    const any = temps.length + boluses.length > 0;
    function addBoluses(until) {
      while (boluses.length && boluses.at(-1).timestamp <= until) {
        const { timestamp, amount } = boluses.pop();
        found.dates.push(timestamp);
        found.curves.push(curveOf(amount, inputs.profile));
      }
    }
    function add(date, parts) {
      for (const { after, curve } of parts) {
        addBoluses(date + after);
        found.dates.push(date + after);
        found.curves.push(curve);
      }
    }
    for (let index = temps.length - 1; index >= 0; index--) {
      const temp = temps[index],
        end = index ? temps[index - 1].date : now + MINUTE;
      const duration = Math.min(temp.duration, (end - temp.date) / MINUTE),
        slot = ratio ? 'scaled' : 'plain';
      if (!duration) continue;
      if (temp[slot]?.duration !== duration || temp[slot].ratio !== ratio) {
        temp[slot] = { date: temp.date, rate: temp.rate, duration, ratio };
        temp[slot].parts = pulsesOf(temp.date, temp.rate, duration, inputs);
      }
      add(temp.date, temp[slot].parts);
      found.lastTemp = temp[slot];
    }
    if (zeroTempMin && any) add(now + MINUTE, pulsesOf(now + MINUTE, 0, zeroTempMin, inputs));
    addBoluses(Infinity);
    return found;
  }

  function total({ dates, curves: shapes }, now, profile) {
    let index = 0,
      iob = 0,
      activity = 0;
    for (let end = dates.length; index < end;) {
      const middle = (index + end) >> 1;
      if (dates[middle] > now - profile.dia * 60 * MINUTE) end = middle;
      else index = middle + 1;
    }
    for (; index < dates.length && dates[index] <= now; index++) {
      const at = 2 * (((now - Math.floor(dates[index]) + MINUTE / 2) / MINUTE) | 0),
        curve = shapes[index];
      iob += curve[at];
      activity += curve[at + 1];
    }
    return { iob: Math.round(iob * 1000) / 1000, activity: Math.round(activity * 10000) / 10000 };
  }

  function onBoard(inputs, nowOnly, given) {
    const now = +inputs.clock;
    if (nowOnly) return [total(given, now, inputs.profile)];
    const ahead = doses(inputs),
      withZeroTemp = doses(inputs, 240),
      steps = [];
    for (let time = now; time < now + 240 * MINUTE; time += 5 * MINUTE) {
      const step = total(ahead, time, inputs.profile);
      step.iobWithZeroTemp = total(withZeroTemp, time, inputs.profile);
      steps.push(step);
    }
    Object.assign(steps[0], { lastTemp: ahead.lastTemp, lastBolusTime: ahead.lastBolusTime });
    return steps;
  }

  replace('oref0/lib/iob/history', doses);
  replace('oref0/lib/iob', onBoard);
  schedule.basalLookup = (entries, time) => remembered(rates, entries, () => basalLookup(entries, time));
  return {
    stamp: date => date,
    pumpHistory: (boluses, temps) =>
      Object.assign(
        boluses.map(({ date, amount }) => ({ _type: 'Bolus', amount, timestamp: date })),
        { temps },
      ),
  };
}

module.exports = { install };
