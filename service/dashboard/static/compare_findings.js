// A comparison in words and tables. A difference is named only if it holds under every guess.
import { button, h } from './dom.js';
import * as format from './format.js';

const ENOUGH_PERCENT = 70,
  NEARLY_ALL_PERCENT = 95;
const VERDICTS = { more: 'More', less: 'Less', same: 'About the same', unsure: 'Unclear' };
const percent = value => value.toFixed(1);

/** By field: the label, the unit, how a value is written, and the verdict that is bad news. */
const measures = () => ({
  in_range: ['Time in range', '%', percent, 'less'],
  below_70: [`Time under ${format.glucose(70)}`, '%', percent, 'more'],
  below_54: [`Time under ${format.glucose(54)}`, '%', percent, 'more'],
  above_180: [`Time over ${format.glucose(180)}`, '%', percent, 'more'],
  mean_mg_dl: ['Mean glucose', format.unit(), format.glucose],
  daily_insulin_u: ['Insulin a day', 'U', percent],
});

const span = ({ least, most }, write) => [...new Set([write(least), write(most)])].join(' to ');

function table(headings, rows) {
  const head = headings.map((text, index) => h(index ? 'th.number' : 'th', text));
  return h('table', h('thead', h('tr', head)), h('tbody', rows));
}

function row(name, found, write, worse = null, words = VERDICTS) {
  const tone = { [worse]: '.worse', same: '.open', unsure: '.open' }[found.verdict] ?? '';
  return h(
    'tr',
    h('th', name),
    h('td.number', write(found.lived)),
    h('td.number', span(found, write)),
    h(`td.verdict${tone}`, words[found.verdict]),
  );
}

const HEADINGS = ['As lived', 'Estimate', 'Difference'];

export function verdicts({ outcomes, controller }) {
  const lows = [outcomes.below_70, outcomes.below_54];
  const inRange = {
    more: 'Every guess gives more time in range than you had.',
    less: 'Every guess gives less time in range than you had.',
    same: 'Time in range is about the same.',
    unsure: 'The guesses disagree on time in range.',
  }[outcomes.in_range.verdict];
  let low = 'There is no clear difference in time low.';
  if (lows.some(one => one.verdict === 'more')) low = 'Every guess gives more time low.';
  else if (lows.some(one => one.may_be_more)) low = 'At least one guess gives more time low.';
  else if (lows[0].verdict === 'less')
    low =
      'Every guess gives less time low, but the food that you ate for lows is still counted, which flatters the controller.';
  const rows = Object.entries(measures()).map(([field, [label, unit, write, worse]]) =>
    row(
      [label, h('span.unit', `, ${unit}`)],
      outcomes[field],
      write,
      worse,
      field === 'mean_mg_dl' ? { ...VERDICTS, more: 'Higher', less: 'Lower' } : VERDICTS,
    ),
  );
  return [
    h('h2', 'What differed'),
    h(
      'p.muted',
      `Nobody knows exactly what a unit of insulin does to you, so the ${controller} controller was run under `,
      'five guesses. Each estimate spans them, and the truth may lie outside it.',
    ),
    h('p', h('b', `${inRange} ${low}`)),
    table(['Measure', ...HEADINGS], rows),
  ];
}

export function partsOfDay({ parts_of_day: parts }) {
  const hour = number => `${String(number).padStart(2, '0')}`;
  return h(
    'section.card.stack',
    h('h2', 'Basal by time of day'),
    h('p.muted', 'The mean rate in U/h. It follows from these days’ glucose, and is not a schedule to copy.'),
    table(
      ['Hours', ...HEADINGS],
      parts.map(part => row(`${hour(part.from_h)}–${hour(part.to_h)}`, part, value => value.toFixed(2))),
    ),
  );
}

export function stretches({ stretches: all, therapy: { timezone } }, choose) {
  const name = one => `${format.moment(one.from_s, timezone)} to ${format.clock(one.to_s, timezone)}`;
  return h(
    'section.card.stack',
    h('h2', 'The largest differences'),
    all.length
      ? [
          h('p.muted', 'Units of basal in three hours. Choose a time to see it in the chart.'),
          table(
            ['When', ...HEADINGS],
            all.map(one =>
              row(
                button(name(one), () => choose(one), '.quiet'),
                one,
                value => value.toFixed(1),
              ),
            ),
          ),
        ]
      : h('p', 'In no three hours do all guesses differ from your basal by a quarter of a unit.'),
  );
}

/** The reasons for doubt, with those of this week first; and the figures under each guess. */
export function trust(comparison, own) {
  const {
    days,
    therapy,
    sensor_percent: sensor,
    recorded_basal_percent: recorded,
    low_events: lows,
  } = comparison;
  const point = (lead, ...text) => h('li', h('b', `${lead} `), text);
  const points = [
    days < 7 &&
      point(`Only ${days === 1 ? 'one day' : `${days} days`} could be used.`, 'That is too few to judge by.'),
    sensor < ENOUGH_PERCENT &&
      point(`The sensor covers only ${sensor.toFixed(0)}% of the time.`, 'That is too little to judge by.'),
    recorded < NEARLY_ALL_PERCENT &&
      point(
        `Basal is recorded for ${recorded.toFixed(0)}% of the time.`,
        'For the rest, the therapy’s schedule is assumed to have run. If it did not, every figure is off.',
      ),
    !own.advisory && point('This controller drives your pump.', 'It may be compared with itself here.'),
    point(
      'You would have acted differently.',
      'Food eaten for a low stays in even where the low is gone, and nobody treats a new low. ',
      'Corrections stay in too, including those that a pump gave by itself.',
    ),
    point(
      'Insulin’s effect is assumed, not measured.',
      `A unit is taken to lower glucose by 0.6, 1 and 1.5 times ${format.glucoseWithUnit(therapy.isf_mg_dl_per_u)}, `,
      'and to act sooner or later. Exercise, illness and a failing infusion set change it.',
    ),
    point(
      'The controller did not use your settings.',
      `It used rules of thumb from the days before: a basal of ${therapy.basal_u_per_h.toFixed(2)} U/h, `,
      `a maximum of ${therapy.max_basal_u_per_h.toFixed(2)} U/h and a target of ${format.glucoseWithUnit(therapy.target_mg_dl)}. `,
      'It was not told of exercise or temporary targets. So the advice under Now may differ.',
    ),
    point(
      'A few days hold few lows.',
      `These held ${lows || 'none'}. One night can decide a comparison, and rare dangers do not appear at all. `,
      'Sensor errors count as glucose.',
    ),
  ];
  const fields = ['in_range', 'below_70', 'below_54'],
    labels = measures();
  const guessRow = guess =>
    h(
      'tr',
      h('th', `× ${guess.strength}${guess.curve === 'usual' ? '' : `, ${guess.curve}`}`),
      fields.map(field => h('td.number', `${percent(guess[field])}%`)),
    );
  return [
    [
      h('h2', 'How far to trust it'),
      h('ul.points', points),
      comparison.notices.map(notice => h('small', format.sentence(format.capital(notice)))),
    ],
    table(['Insulin’s strength', ...fields.map(field => labels[field][0])], comparison.guesses.map(guessRow)),
  ];
}
