// Logging meals, boluses and finger sticks, deleting entries, and starting an override.
import { Refusal } from './api.js';
import { h, icon, iconButton, toast } from './dom.js';
import * as format from './format.js';
import { dialog, field, numberIn, numberInput, select } from './forms.js';

export const KINDS = {
  meal: {
    label: 'Meal',
    quantity: 'Carbohydrate',
    unit: 'g',
    key: 'carbs_g',
    range: [0.1, 500],
    log: 'meals',
    remove: 'meals',
    spread: 'Leave it at 0, unless the food is slow to absorb, as pizza is.',
    deleting: 'It stops counting at once.',
  },
  bolus: {
    label: 'Bolus',
    quantity: 'Insulin',
    unit: 'U',
    key: 'units',
    range: [0.01, 100],
    log: 'boluses',
    remove: 'delete_boluses',
    spread: 'Leave it at 0, unless this is an extended bolus.',
    note: 'This records insulin that was given. It does not order a bolus.',
    deleting: 'Delete it only if it was never given: without it, the loop may give more insulin.',
  },
};
export const OVERRIDES = {
  exercise: 'Exercise',
  target: 'Temporary target',
  insulin: 'Insulin need',
  suspend: 'Suspend insulin',
};
const DAY_MIN = 1440;
const ADVICE_ONLY = 'This changes only the advice. To change insulin, use the pump or its own app.';

export const overrideName = (kind, advisory) =>
  kind === 'suspend' ? (advisory ? 'Would pause' : 'Suspended') : OVERRIDES[kind];
const advising = page => page.status.command.advisory;

export const entryAmount = entry =>
  `${format.amount(entry.amount, entry.kind === 'meal' ? 1 : 2)} ${KINDS[entry.kind].unit}`;

export function logEntry(page, kind) {
  const about = KINDS[kind],
    input = numberInput('amount');
  const minutes = numberInput('minutes', '0', { 'aria-label': 'Minutes', inputmode: 'numeric' });
  const way = select(
    'way',
    [
      ['ago', 'minutes ago'],
      ['ahead', 'minutes from now'],
    ],
    'ago',
    { 'aria-label': 'Past or ahead' },
  );
  const over = numberInput('over', '0', { inputmode: 'numeric' });
  const purposes = [
    ['meal', 'A meal or snack'],
    ['low', 'To treat a low'],
  ];
  const purpose = select('purpose', purposes, 'meal');
  // One id and one "now" for every try, so that a resend after a lost answer is the same record.
  const id = `dashboard-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
  let nowS = null;
  async function act() {
    const amount = numberIn(input, about.quantity, ...about.range),
      ahead = way.value === 'ahead';
    const offsetS =
      60 * (ahead ? numberIn(minutes, 'Minutes ahead', 0, 720) : -numberIn(minutes, 'Minutes ago', 0, 1440));
    const more = { duration_min: numberIn(over, 'The length in minutes', 0, DAY_MIN) };
    if (purpose.value === 'low') more.treats_low = true;
    nowS ??= await page.get('status').then(status => format.seconds(status.now), page.nowS);
    const time = new Date(1000 * (nowS + offsetS)).toISOString();
    try {
      await page.send('POST', kind, { id, time, [about.key]: amount, ...more });
    } catch (refusal) {
      if (refusal.status !== 409) throw refusal;
      throw new Refusal(
        409,
        'The first try was stored after all. Cancel, and delete it from the list if it is wrong.',
      );
    }
    toast(
      `Logged ${entryAmount({ kind, amount })} at ${format.clock(nowS + offsetS, page.therapy.timezone)}.`,
    );
  }
  dialog({
    title: `Log a ${kind}`,
    patient: page.patient,
    confirm: `Log ${kind}`,
    act,
    body: [
      about.note && h('p.muted', about.note),
      field(about.quantity, input, about.unit),
      kind === 'meal' ? field('When', [minutes, way]) : field('When', minutes, 'minutes ago'),
      field('Spread over', over, 'minutes', about.spread),
      kind === 'meal' && field('Eaten as', purpose, '', 'Food that treats a low draws no insulin.'),
    ],
  });
}

export function logFingerStick(page) {
  const input = numberInput('amount'),
    range = format.inMmol() ? [0.8, 55] : [13, 1000];
  dialog({
    title: 'Log a finger stick',
    patient: page.patient,
    confirm: 'Log finger stick',
    body: [
      h(
        'p.muted',
        `Enter what the meter shows now. It can cut ${advising(page) ? 'the advised rate' : 'insulin'}, and never raises it.`,
      ),
      field('Glucose', input, format.unit()),
    ],
    async act() {
      const glucose = numberIn(input, 'Glucose', ...range),
        { now } = await page.get('status');
      await page.send('POST', 'meter-reading', { time: now, glucose, unit: format.unit() });
      toast(`Logged ${glucose} ${format.unit()}.`);
    },
  });
}

function deleteEntry(page, entry) {
  dialog({
    title: `Delete this ${entry.kind}?`,
    patient: page.patient,
    confirm: 'Delete',
    cautious: true,
    body: [
      h('p', h('b', entryAmount(entry)), ` on ${format.moment(entry.time_s, page.therapy.timezone)}`),
      h('p.muted', format.sentence(KINDS[entry.kind].deleting, advising(page))),
    ],
    async act() {
      await page.send('DELETE', `${entry.kind}/${encodeURIComponent(entry.id)}`);
      toast(`Deleted the ${entry.kind}.`);
    },
  });
}

function stopBolus(page, entry) {
  dialog({
    title: 'Was this bolus stopped?',
    patient: page.patient,
    confirm: 'It was stopped',
    cautious: true,
    body: h('p', 'This does not stop the pump. It records that the rest of the bolus will not be given.'),
    act: () => page.send('POST', `bolus/${encodeURIComponent(entry.id)}/stop`),
  });
}

export function entryList(page, entries, endS) {
  if (!entries.length) return h('p.muted', 'No meal or bolus in these 24 hours.');
  const zone = page.therapy.timezone;
  return h(
    'ul.entries',
    entries
      .toSorted((a, b) => b.time_s - a.time_s)
      .map(entry => {
        const { label, remove } = KINDS[entry.kind],
          time = format.clock(entry.time_s, zone);
        const date = format.day(entry.time_s, zone),
          name = `Delete the ${entry.kind} of ${entryAmount(entry)} at ${time}`;
        return h(
          `li.${entry.kind}`,
          icon(entry.kind),
          h(
            'span',
            `${entry.treats_low ? 'For a low' : label} `,
            h('b', entryAmount(entry)),
            entry.duration_min > 0 && ` over ${format.duration(60 * entry.duration_min)}`,
          ),
          h('time', date === format.day(endS, zone) ? time : `${date.slice(0, 3)} ${time}`),
          entry.kind === 'bolus' &&
            entry.time_s + 60 * entry.duration_min > Math.max(page.nowS(), entry.time_s) &&
            page.may('boluses') &&
            iconButton('suspended', `Cut short the bolus of ${time}`, () => stopBolus(page, entry)),
          page.may(remove) &&
            iconButton('bin', name, () => deleteEntry(page, entry), { 'data-key': entry.kind + entry.id }),
        );
      }),
  );
}

export function startOverride(page) {
  const minutes = numberInput('minutes', '60', { 'aria-label': 'For' }),
    target = numberInput('target', '', { disabled: true });
  const targetField = field('Target', target, format.unit());
  const percent = numberInput('percent', '', { disabled: true, inputmode: 'numeric' });
  const percentField = field('Need', percent, '%', 'Of the usual insulin. The limits stay as they are.');
  const spans = Object.entries({ 1: 'minutes', 60: 'hours', [DAY_MIN]: 'days' });
  const span = select('span', spans, '1', { 'aria-label': 'Unit of time' });
  const onchange = () => {
    percentField.hidden = percent.disabled = kind.value !== 'insulin';
    targetField.hidden = target.disabled = kind.value !== 'target';
  };
  const kinds = advising(page) ? { ...OVERRIDES, suspend: 'Advise a pause' } : OVERRIDES;
  const kind = select('kind', Object.entries(kinds), 'exercise', { onchange });
  const [scale, ...range] = format.inMmol() ? [format.MG_DL_PER_MMOL_L, 4.5, 11.1] : [1, 80, 200];
  onchange();
  dialog({
    title: 'Exercise or another override',
    patient: page.patient,
    confirm: 'Start',
    body: [
      advising(page) && h('p.notice', ADVICE_ONLY),
      field('Kind', kind),
      targetField,
      percentField,
      field('For', [minutes, span], '', 'It starts now and ends by itself. It never ends a suspension.'),
    ],
    async act() {
      const longest = ((kind.value === 'suspend' ? 1 : 14) * DAY_MIN) / span.value,
        length = numberIn(minutes, `The length in ${span.selectedOptions[0].text}`, 1, longest);
      const body = { kind: kind.value, duration_min: length * span.value };
      if (!percent.disabled) body.insulin_percent = numberIn(percent, 'The need', 10, 200);
      if (!target.disabled) body.target_mg_dl = scale * numberIn(target, 'The target', ...range);
      await page.send('POST', 'override', body);
    },
  });
}

export function endOverride(page) {
  const suspended = page.status.override?.kind === 'suspend' && !advising(page);
  dialog({
    title: suspended ? 'Resume insulin?' : 'End the override?',
    patient: page.patient,
    confirm: suspended ? 'Resume' : 'End it',
    cautious: true,
    body: h(
      'p',
      suspended
        ? 'The suspension ends, and the loop gives insulin again.'
        : `Every override ends. ${advising(page) ? ADVICE_ONLY : 'The loop goes back to its usual settings, and may give more insulin.'}`,
    ),
    act: () => page.send('DELETE', 'override'),
  });
}
