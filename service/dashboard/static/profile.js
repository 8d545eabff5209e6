// The last weeks: time in ranges against the consensus targets, the daily profile, and each day.
import { axis, edge, glucoseAxis, glucoseScale, legend, line, palette, plot, shadeRange } from './charts.js';
import { empty, h, icon, segments, show, tile } from './dom.js';
import * as format from './format.js';

const RELOAD_MS = 60e3,
  SIMULATED_RELOAD_MS = 3e3;
const ENOUGH_PERCENT = 70;

export function profileView(page) {
  let days = 14,
    profile,
    shownDays,
    loadedMs = 0;
  const head = h('header.heading'),
    notice = h('div'),
    ranges = h('section.card.ranges'),
    figures = h('dl.card.tiles');
  const box = h('.plot.profile-plot', { role: 'img', 'aria-label': 'Percentiles of glucose by time of day' });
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
      box,
      legend([
        ['median', 'Median'],
        ['inner', 'Middle 50%'],
        ['outer', 'Middle 90%'],
        ['range', 'Target range'],
      ]),
    ),
    eachDay,
  );
  const chart = plot(box, () => {
    const c = palette('insulin', 'insulin-wash', 'range');
    return {
      padding: [8, 20, 0, 0],
      scales: { x: { time: false, range: [0, 24] }, y: glucoseScale },
      axes: [
        axis({
          incrs: [3, 6],
          space: 56,
          values: (_, hours) => hours.map(hour => `${String(hour).padStart(2, '0')}:00`),
        }),
        glucoseAxis(),
      ],
      series: [{}, edge, edge, line(c.insulin, 2.5), edge, edge],
      bands: [
        { series: [5, 1], fill: c['insulin-wash'] },
        { series: [4, 2], fill: c['insulin-wash'] },
      ],
      hooks: { drawClear: [shadeRange(c.range)] },
    };
  });

  async function load(forced) {
    if (!forced && Date.now() - loadedMs < (page.simulated ? SIMULATED_RELOAD_MS : RELOAD_MS)) return;
    const asked = days;
    profile = await page.get('dashboard/profile', { days: asked });
    [shownDays, loadedMs, body.hidden] = [asked, Date.now(), !profile];
    if (profile) chart.draw([profile.hour, ...profile.percentiles_mg_dl]);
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

  return { element: h('div', head, notice, body), load, draw, restyle: chart.restyle, close: chart.close };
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
