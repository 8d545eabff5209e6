// One day of a comparison: glucose as lived within the span of the estimates, and both basal rates.
import { explorer, glucoseAxis, legend, plot, steps, targetRange } from './charts.js';
import { h, iconButton, show } from './dom.js';
import * as format from './format.js';

const DAY_S = 86400,
  STEP_S = 300;
// Readings further apart than this are not joined.
const GAP_S = 20 * 60;

/** `current()` gives the comparison, if there is one. */
export function chartCard(current) {
  let fromS = 0,
    marked = null,
    chosenS = null;
  const head = h('header'),
    told = h('.told', { 'aria-live': 'polite' });
  const [upper, lower] = [h('.plot.profile-plot'), h('.plot.basal-plot')];
  const plots = [
    plot(upper, () => current() && glucoseChart()),
    plot(lower, () => current() && basalChart()),
  ];
  const inView = timeS => timeS >= fromS && timeS < fromS + DAY_S;
  const times = () => current().basal.time_s.filter(inView);
  const area = explorer(
    {
      name: 'Glucose and basal in one day, as lived and as estimated.',
      all: times,
      under: clientX => times().find(timeS => timeS >= plots[0].valueAt(clientX) - STEP_S / 2),
      place: () => times().indexOf(chosenS),
      choose(timeS) {
        chosenS = timeS ?? null;
        draw();
      },
    },
    upper,
    lower,
  );
  const element = h(
    'section.card',
    head,
    area.element,
    legend([
      ['dot', 'Glucose as lived'],
      ['band', 'Estimate, over all guesses'],
      ['delivered', 'Basal as lived'],
      ['advised', 'Basal it would give, at the middle guess'],
    ]),
    told,
  );

  const limitsS = () => [current().start_s, current().scored_s[1] - DAY_S];

  function moveTo(timeS, stretch = null) {
    const [first, last] = limitsS();
    [fromS, marked, chosenS] = [Math.min(Math.max(timeS, first), last), stretch, null];
    draw();
  }

  function ticks(widthPx, labelled) {
    const zone = current().therapy.timezone,
      every = widthPx > 600 ? 3 : 6;
    const quarters = Array.from({ length: 96 }, (_, index) => 900 * (Math.ceil(fromS / 900) + index));
    return quarters
      .map(timeS => [timeS, format.clock(timeS, zone)])
      .filter(([, clock]) => clock.endsWith(':00') && clock.slice(0, 2) % every === 0)
      .map(([timeS, clock]) => (labelled ? [timeS, clock] : [timeS]));
  }

  const behind = frame => [
    fromS < current().scored_s[0] && frame.area('shade', [fromS, current().scored_s[0]]),
    marked && [frame.rule('scheduled', marked.from_s), frame.rule('scheduled', marked.to_s)],
    chosenS && frame.rule('chosen', chosenS),
  ];

  /** [time, and the named series] for each time in view. */
  const rows = (series, ...names) =>
    series.time_s.flatMap((timeS, index) =>
      inView(timeS) ? [[timeS, ...names.map(name => series[name][index])]] : [],
    );

  function glucoseChart() {
    const all = rows(current().glucose, 'lived', 'least', 'most');
    const band = all.flatMap(([timeS, , least, most], index) => [
      ...(timeS - all[index - 1]?.[0] > GAP_S ? [[timeS, null, null]] : []),
      [timeS, least, most],
    ]);
    return {
      x: [fromS, fromS + DAY_S],
      ...glucoseAxis(all.flatMap(row => row.slice(1))),
      xTicks: widthPx => ticks(widthPx, false),
      marks: frame => [
        targetRange(frame),
        behind(frame),
        frame.band('estimate', band),
        ['low', 'good', 'high'].map(name =>
          frame.dots(
            name,
            all.filter(([, mgDl]) => format.band(mgDl).name === name),
            upper.clientWidth > 600 ? 3.5 : 2,
          ),
        ),
      ],
    };
  }

  function basalChart() {
    const [lived, ours] = ['lived', 'ours'].map(name => steps(rows(current().basal, name), fromS + DAY_S));
    const top = Math.ceil(Math.max(...[...lived, ...ours].map(([, rate]) => rate), 0.1) * 2) / 2;
    return {
      x: [fromS, fromS + DAY_S],
      y: [0, top],
      yTicks: [0, top].map(rate => [rate, String(rate)]),
      xTicks: widthPx => ticks(widthPx, true),
      marks: frame => [
        behind(frame),
        frame.band(
          'delivered',
          lived.map(([timeS, rate]) => [timeS, 0, rate]),
        ),
        frame.line('advised', ours),
      ],
    };
  }

  function values() {
    const { glucose, basal, therapy, scored_s: scoredS } = current();
    if (chosenS === null) {
      const shaded =
        fromS < scoredS[0] && 'The shaded hours, in which the controller settles, are not counted.';
      return h(
        'p.muted',
        `Glucose is in ${format.unit()} and basal in U/h. Point at a time to read its values. `,
        shaded,
      );
    }
    const step = basal.time_s.indexOf(chosenS),
      read = glucose.time_s.findIndex(timeS => Math.abs(timeS - chosenS) <= STEP_S / 2);
    return h(
      'p',
      h('b', `${format.moment(chosenS, therapy.timezone)}. `),
      read >= 0 &&
        `Glucose was ${format.glucoseWithUnit(glucose.lived[read])}; the estimate is ${format.glucose(glucose.least[read])} to ${format.glucose(glucose.most[read])}. `,
      `Basal was ${basal.lived[step].toFixed(2)} U/h; the controller would give ${basal.ours[step].toFixed(2)}.`,
    );
  }

  function draw() {
    const zone = current().therapy.timezone,
      [first, last] = limitsS();
    show(
      head,
      h('h2', `24 hours from ${format.moment(fromS, zone)}`),
      h(
        '.row',
        iconButton('earlier', 'Earlier day', () => moveTo(fromS - DAY_S), {
          'aria-disabled': String(fromS <= first),
        }),
        iconButton('later', 'Later day', () => moveTo(fromS + DAY_S), {
          'aria-disabled': String(fromS >= last),
        }),
      ),
    );
    for (const one of plots) one.draw();
    show(told, values());
  }

  return {
    element,
    draw,
    reset: () => moveTo(Infinity),
    showStretch(stretch) {
      moveTo(stretch.from_s - 9 * 3600, stretch);
      area.element.focus({ preventScroll: true });
      element.scrollIntoView({ block: 'center' });
    },
    close: () => plots.map(one => one.close()),
  };
}
