// Drives oref0 for a batch of people: one line of JSON in, one line out. The first line sets them up.
'use strict';
const readline = require('readline');
const { Rig } = require('./rig');

console.error = console.log = () => {}; // oref0 narrates every step
process.stderr.write = () => true;

// In places oref0 asks the system for the time, which has to be the trial's.
let now = 0;
const SystemDate = Date;
globalThis.Date = function (first) {
  if (arguments.length > 1) return new SystemDate(...arguments);
  return new SystemDate(arguments.length ? first : now);
};
Object.assign(Date, {
  prototype: SystemDate.prototype,
  now: () => now,
  parse: SystemDate.parse,
  UTC: SystemDate.UTC,
});

function load(memoised) {
  const lib = name => require(`oref0/lib/${name}`),
    stamp = date => new Date(date).toISOString();
  function pumpHistory(boluses, temps) {
    return [...boluses, ...temps]
      .sort((a, b) => b.date - a.date)
      .flatMap(({ date, amount, rate, duration }) => {
        const timestamp = stamp(date);
        return amount
          ? [{ _type: 'Bolus', amount, timestamp }]
          : [
              { _type: 'TempBasalDuration', 'duration (min)': duration, timestamp },
              { _type: 'TempBasal', temp: 'absolute', rate, timestamp },
            ];
      });
  }
  const records = memoised ? require('./memo').install() : { stamp, pumpHistory };
  return {
    ...records,
    profile: lib('profile'),
    iob: lib('iob'),
    meal: lib('meal'),
    setTemp: lib('basal-set-temp'),
    lastGlucose: lib('glucose-get-last'),
    autosens: lib('determine-basal/autosens'),
    determineBasal: lib('determine-basal/determine-basal'),
  };
}

// A rig lives every step that it has not been told of, and only the last one's answer is wanted.
function catchUp(rig, steps) {
  let temp;
  for (const [time, glucose, carbs, bolus, confirmed] of steps) {
    now = time;
    temp = rig.step(now, { glucose, carbs, bolus, confirmed });
  }
  return temp;
}

let rigs;
function answer(message) {
  if (rigs) return { temps: message.news.map(([index, steps]) => catchUp(rigs[index], steps)) };
  const oref0 = load(message.options.memoised);
  rigs = message.people.map(settings => new Rig(oref0, settings, message.options));
  return {};
}

readline.createInterface({ input: process.stdin }).on('line', line => {
  let reply;
  try {
    reply = answer(JSON.parse(line));
  } catch (error) {
    reply = { error: error.message };
  }
  process.stdout.write(`${JSON.stringify(reply)}\n`);
});
