// The last weeks: time in ranges against the consensus targets, the daily profile, and each day.
import { explorer, glucoseAxis, legend, plot, targetRange } from './charts.js';
import { empty, h, icon, segments, show, tile } from './dom.js';
import * as format from './format.js';
import { oldNotice } from './glance.js';

const RELOAD_MS = 60e3,
  SIMULATED_RELOAD_MS = 3e3;
const ENOUGH_PERCENT = 70;

export function profileView(page) {
  let days = 14,
    profile,
    shownDays,
    chosen = null,
    loadedMs = 0;
  const head = h('header.heading'),
    notice = h('div'),
    ranges = h('section.card.ranges'),
    figures = h('dl.card.tiles');
  const box = h('.plot.profile-plot'),
    told = h('.told', { 'aria-live': 'polite' });
  const chart = plot(box, () => profile && typicalDay(profile, profile.hour[chosen]));
  const places = () => [...profile.hour.keys()];
  const area = explorer(
    {
      name: 'Percentiles of glucose by time of day.',
      all: places,
      under: clientX =>
        places().find(index => profile.hour[index] >= chart.valueAt(clientX) - profile.hour[1] / 2),
      place: () => chosen ?? -1,
      choose(index) {
        chosen = index ?? null;
        drawDay();
      },
    },
    box,
  );
  const title = h('h2'),
    eachDay = h('section.card.days');
  const body = h(
    '.profile',
    { hidden: true },
    ranges,
    figures,
    h(
      'section.card.wide',
      title,
      area.element,
      legend([
        ['median', 'Median'],
        ['inner', 'Middle 50%'],
        ['outer', 'Middle 90%'],
        ['range', 'Target range'],
      ]),
      told,
    ),
    eachDay,
  );
  async function load(forced) {
    if (!forced && Date.now() - loadedMs < (page.simulated ? SIMULATED_RELOAD_MS : RELOAD_MS)) return;
    const asked = days;
    profile = await page.get('dashboard/profile', { days: asked });
    [shownDays, loadedMs, body.hidden] = [asked, Date.now(), !profile];
    drawDay();
  }

  function drawDay() {
    if (!profile) return;
    chart.draw();
    show(
      told,
      chosen === null
        ? h('p.muted', 'Point at a time of day to read its values.')
        : valuesAt(profile, chosen),
    );
  }

  function choose(span) {
    days = span;
    page.refresh();
  }

  function draw() {
    show(
      head,
      h('h1', 'Profile'),
      segments(
        'Days shown',
        [7, 14, 30, 90].map(span => [span, `${span} days`]),
        shownDays,
        choose,
      ),
    );
    if (!profile)
      return show(
        notice,
        profile === null && empty('No readings', `There is none in the last ${shownDays} days.`),
      );
    const { outcomes: o, covered_percent: covered } = profile;
    show(
      notice,
      profile.ended_s !== null &&
        oldNotice(page, profile.ended_s, `These are the ${shownDays} days up to it.`),
      covered < ENOUGH_PERCENT &&
        h(
          'p.notice',
          `Readings cover ${covered.toFixed(0)}% of these ${shownDays} days. The consensus asks for ${ENOUGH_PERCENT}% of 14 days.`,
        ),
    );
    show(title, `A typical day, ${format.unit()}`);
    show(ranges, h('h2', 'Time in ranges'), rangeBar(o), targetTable(o, profile.targets));
    show(
      figures,
      tile('Mean', format.glucose(o.mean_mg_dl), format.unit()),
      tile('GMI', o.gmi_percent.toFixed(1), '%', 'estimates HbA1c'),
      tile('Variation', o.cv_percent.toFixed(0), '%', 'aim for 36 or less'),
      tile('Risk index (GRI)', o.gri.toFixed(0), '', `zone ${o.gri_zone}; lower is better`),
      tile('Lows', String(o.low_events), '', `15 min or more under ${format.glucose(70)}`),
      tile('Sensor data', covered.toFixed(0), '%', `${o.readings.toLocaleString('en-GB')} readings`),
    );
    return show(eachDay, h('h2', 'Each day'), dayTable(profile.days, page.therapy.timezone));
  }

  return { element: h('div', head, notice, body), load, draw, restyle: drawDay, close: chart.close };
}

const timeOfDay = hour =>
  [Math.floor(hour), Math.round(60 * (hour % 1))].map(part => String(part).padStart(2, '0')).join(':');

function typicalDay({ hour: hours, percentiles_mg_dl: curves }, chosenHour) {
  const rows = (...which) => hours.map((hour, index) => [hour, ...which.map(curve => curves[curve][index])]);
  return {
    x: [0, 24],
    xTicks: widthPx =>
      [0, 3, 6, 9, 12, 15, 18, 21, 24]
        .filter(hour => widthPx > 450 || hour % 6 === 0)
        .map(hour => [hour, timeOfDay(hour)]),
    ...glucoseAxis(curves[4]),
    marks: frame => [
      targetRange(frame),
      frame.band('spread', rows(0, 4)),
      frame.band('spread', rows(1, 3)),
      frame.line('median', rows(2)),
      chosenHour !== undefined && frame.rule('chosen', chosenHour),
    ],
  };
}

function valuesAt({ hour, percentiles_mg_dl: curves }, index) {
  const time = timeOfDay(hour[index]);
  if (curves[2][index] === null) return h('p', h('b', time), ' There are no readings at this time.');
  const [p5, p25, median, p75, p95] = curves.map(curve => format.glucose(curve[index]));
  return h(
    'p',
    h('b', `${time} · median ${median} ${format.unit()}.`),
    ` The middle 50% lie from ${p25} to ${p75}, and the middle 90% from ${p5} to ${p95}.`,
  );
}

function rangeBar(o) {
  const shares = [o.below_54, o.below_70 - o.below_54, o.in_range, o.above_180 - o.above_250, o.above_250];
  const label = `${o.below_70.toFixed(0)}% low, ${o.in_range.toFixed(0)}% in range, ${o.above_180.toFixed(0)}% high`;
  return h(
    '.range-bar',
    { role: 'img', 'aria-label': label },
    shares.map((share, index) => share > 0 && h(`i.band-${index}`, { style: { flexGrow: share } })),
  );
}

function targetTable(outcomes, targets) {
  const g = format.glucose;
  const names = [
    `Under ${g(54)}`,
    `Under ${g(70)}`,
    `${g(70)} to ${g(180)}`,
    `Over ${g(180)}`,
    `Over ${g(250)}`,
  ];
  return h(
    'table',
    h(
      'thead',
      h(
        'tr',
        h('th', format.unit()),
        h('th.number', 'Time'),
        h('th.number', 'Target'),
        h('th.number', 'Result'),
      ),
    ),
    h(
      'tbody',
      targets.map((target, index) =>
        h(
          'tr',
          h('th', h(`i.swatch.band-${index}`), names[index]),
          h('td.number', h('b', `${outcomes[target.field].toFixed(1)}%`)),
          h('td.number.muted', `${target.at_least ? '>' : '<'} ${target.percent}%`),
          h(
            `td.number.${target.met ? 'met' : 'missed'}`,
            icon(target.met ? 'check' : 'cross'),
            target.met ? ' Met' : ' Missed',
          ),
        ),
      ),
    ),
  );
}

function dayTable(days, zone) {
  return h(
    'table',
    h(
      'thead',
      h(
        'tr',
        h('th', 'Day'),
        h('th', 'Ranges'),
        ['In range', 'Low', 'Mean'].map(name => h('th.number', name)),
      ),
    ),
    h(
      'tbody',
      days.map(day => {
        const hours = (24 * day.days * day.coverage_percent) / 100;
        return h(
          'tr',
          h(
            'th',
            format.day(day.time_s, zone),
            hours < 20 && h('small', `${format.amount(hours, hours < 1 ? 1 : 0)} h of data`),
          ),
          h('td.grow', rangeBar(day)),
          h('td.number', h('b', `${day.in_range.toFixed(0)}%`)),
          h('td.number', `${day.below_70.toFixed(1)}%`),
          h('td.number', format.glucose(day.mean_mg_dl)),
        );
      }),
    ),
  );
}
