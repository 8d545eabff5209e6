// The therapy's settings: their names, how each is written out, and what differs between two therapies.
import * as format from './format.js';

export const SETTINGS = {
  timezone: { label: 'Time zone', kind: 'zone', hint: 'The schedules follow this clock, as the pump does.' },
  advisory: {
    label: 'Use',
    hint: 'As advice, only the deliveries that are reported count as insulin.',
    options: [
      [false, 'Dosing through a pump'],
      [true, 'Advice beside another system'],
    ],
  },
  basal_u_per_h: {
    label: 'Scheduled basal',
    kind: 'schedule',
    unit: 'U/h',
    hint: 'Exactly as in the pump. It runs whenever the loop cannot decide.',
  },
  pump_step_u_per_h: { label: 'Pump’s step', unit: 'U/h', hint: 'Rates are rounded down to it.' },
  isf_mg_dl_per_u: {
    label: 'Insulin sensitivity (ISF)',
    kind: 'schedule',
    glucose: true,
    unit: ' per U',
    range: [5, 1000],
    hint: 'How far one unit lowers glucose.',
  },
  carb_ratio_g_per_u: {
    label: 'Carb ratio',
    kind: 'schedule',
    unit: 'g per U',
    hint: 'The grams that one unit covers.',
  },
  insulin: {
    label: 'Insulin',
    options: [
      ['rapid', 'Rapid (aspart, lispro)'],
      ['ultra-rapid', 'Ultra-rapid (Fiasp, Lyumjev)'],
    ],
  },
  target_mg_dl: { label: 'Target', glucose: true, unit: '', range: [80, 200] },
  target_schedule: {
    label: 'Targets by time of day',
    kind: 'schedule',
    glucose: true,
    unit: '',
    range: [80, 200],
    mayBeEmpty: true,
    hint: 'If there are any, they take the place of the target above.',
  },
  max_basal_u_per_h: {
    label: 'Maximum basal',
    unit: 'U/h',
    hint: 'No command is ever higher. It must not pass the pump’s own maximum.',
  },
  max_iob_u: {
    label: 'Maximum insulin on board',
    unit: 'U',
    optional: true,
    hint: 'Over it, basal is not raised. Left empty, it is three hours of maximum basal.',
  },
  controller: {
    label: 'Controller',
    options: [
      ['adaptive', 'Adaptive'],
      ['paper', 'Paper: the published method'],
      ['constant', 'Constant: the schedule, with the gate'],
    ],
  },
};

/** @type {[string, string[]][]} */
export const GROUPS = [
  ['Clock and use', ['timezone', 'advisory']],
  ['Basal', ['basal_u_per_h', 'pump_step_u_per_h']],
  ['Response to insulin', ['isf_mg_dl_per_u', 'carb_ratio_g_per_u', 'insulin']],
  ['Target and limits', ['target_mg_dl', 'target_schedule', 'max_basal_u_per_h', 'max_iob_u', 'controller']],
];

// A slipped decimal point or a wrong unit is far more than this; a considered adjustment is rarely as much.
const LARGE_FACTOR = 1.3;

export const unitOf = name => (SETTINGS[name].glucose ? format.unit() : '') + SETTINGS[name].unit;
export const scaleOf = name => (SETTINGS[name].glucose && format.inMmol() ? format.MG_DL_PER_MMOL_L : 1);
export const numberOf = (name, value) => format.amount(value / scaleOf(name), SETTINGS[name].glucose ? 2 : 4);
export const rowsOf = value => (Array.isArray(value) ? value : [{ start: '00:00', value }]);

/** The value as lines of text. */
export function written(name, value) {
  const { options, kind } = SETTINGS[name];
  if (options) return [options.find(([option]) => option === value)?.[1] ?? String(value)];
  if (kind === 'zone') return [value];
  if (value === undefined) return ['none'];
  if (value === null) return ['default'];
  const text = number => `${numberOf(name, number)} ${unitOf(name)}`;
  return Array.isArray(value) ? value.map(row => `${row.start} · ${text(row.value)}`) : [text(value)];
}

/** The last row runs on past midnight until the first starts. */
const valueAt = (value, clock) =>
  (rowsOf(value).findLast(row => row.start <= clock) ?? rowsOf(value).at(-1)).value;

export function dailyTotal(value) {
  const hour = ({ start }) => Number(start.slice(0, 2)) + start.slice(3) / 60,
    rows = rowsOf(value);
  return rows.reduce(
    (sum, row, index) =>
      sum + row.value * ((rows[index + 1] ? hour(rows[index + 1]) : hour(rows[0]) + 24) - hour(row)),
    0,
  );
}

export function changes(before, after) {
  return Object.keys(SETTINGS)
    .filter(name => JSON.stringify(before?.[name]) !== JSON.stringify(after[name]))
    .map(name => {
      const numeric = before && SETTINGS[name].unit !== undefined;
      const effective = therapy =>
        therapy[name] ?? (name === 'max_iob_u' ? 3 * therapy.max_basal_u_per_h : therapy.target_mg_dl);
      const large =
        numeric &&
        [...rowsOf(effective(before)), ...rowsOf(effective(after))].some(({ start }) => {
          const pair = [before, after].map(therapy => valueAt(effective(therapy), start));
          return Math.max(...pair) > LARGE_FACTOR * Math.min(...pair);
        });
      const lines = therapy => [
        ...written(name, therapy[name]),
        ...(name === 'basal_u_per_h' ? [`(${format.amount(dailyTotal(therapy[name]), 2)} U a day)`] : []),
      ];
      return { label: SETTINGS[name].label, before: before && lines(before), after: lines(after), large };
    });
}
