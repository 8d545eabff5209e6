// The chart's card: the span shown, and pointing at a past decision to see its forecast.
import { legend } from './charts.js';
import { button, h, iconButton, segments, show } from './dom.js';
import * as format from './format.js';
import { prefer, preferences } from './preferences.js';
import { timelineCharts } from './timeline_charts.js';

const HOURS_AHEAD = { 3: 2, 6: 3, 12: 4, 24: 5 };
// A pointer that sweeps over the chart should not fetch every decision on its way.
const SETTLE_MS = 60;

export function timelineCard(page) {
  let timeline = null,
    forecast = null,
    past = null,
    untilS = null,
    pointerX = null,
    timer;
  const controls = h('header'),
    told = h('.told', { 'aria-live': 'polite' }),
    key = h('div');
  const glucoseBox = h('.plot.glucose-plot'),
    basalBox = h('.plot.basal-plot');
  const charts = timelineCharts(glucoseBox, basalBox);
  const area = h(
    '.plots',
    {
      tabindex: 0,
      role: 'application',
      onkeydown,
      onpointerdown: point,
      onpointermove: point,
      onblur: () => choose(null),
      'aria-label':
        'Glucose and basal. The left and right arrows step through past decisions; Escape leaves them.',
      onpointerleave: event => {
        pointerX = null;
        if (event.pointerType === 'mouse') choose(null);
      },
    },
    glucoseBox,
    basalBox,
  );

  const decisions = () => timeline?.decisions.filter(decision => decision.time_s >= timeline.start_s) ?? [];

  function point({ clientX }) {
    pointerX = clientX;
    const timeS = charts.timeAt(clientX);
    choose(
      decisions().findLast(
        decision =>
          decision.time_s <= timeS + 150 &&
          timeS <= Math.min(timeline.end_s + 150, decision.time_s + 60 * decision.duration_min),
      ),
    );
  }

  function onkeydown(event) {
    const all = decisions(),
      at = past ? all.findIndex(({ id }) => id === past.decision.id) : all.length;
    const to = {
      ArrowLeft: at - 1,
      ArrowRight: at + 1,
      PageUp: at - 12,
      PageDown: at + 12,
      Home: 0,
      Escape: all.length,
    }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    pointerX = null;
    choose(all[Math.max(to, 0)]);
  }

  function choose(decision) {
    if (decision?.id === past?.decision.id) return;
    const chosen = decision ? { decision, forecast: undefined } : null;
    past = chosen;
    clearTimeout(timer);
    timer =
      chosen &&
      setTimeout(async () => {
        chosen.forecast = await page.get('forecast', { decision: decision.id }).catch(() => null);
        if (chosen === past) draw();
      }, SETTLE_MS);
    draw();
  }

  function move(toS) {
    untilS = toS < page.nowS() ? Math.floor(toS) : null;
    page.refresh();
  }

  function draw() {
    if (!timeline) return;
    const { hours } = preferences,
      zone = timeline.timezone,
      live = timeline.live;
    charts.draw({
      timeline,
      forecast,
      past,
      zone,
      endS: timeline.end_s + (live ? 3600 * HOURS_AHEAD[hours] : 0),
    });
    show(
      controls,
      h('h2', format.moment(timeline.end_s, zone), page.simulated && h('span.chip', 'Simulated')),
      h(
        '.row',
        !live && button('Back to now', () => move(Infinity)),
        iconButton('earlier', 'Earlier', () => move((untilS ?? timeline.end_s) - 3600 * preferences.hours)),
        iconButton('later', 'Later', () => move(untilS + 3600 * preferences.hours), { disabled: live }),
        segments(
          'Hours shown',
          [3, 6, 12, 24].map(span => [span, `${span} h`]),
          hours,
          span => prefer('hours', span),
        ),
      ),
    );
    show(
      told,
      past
        ? retold(past, timeline)
        : h('p.muted', 'Point at a past moment to see its decision, and its forecast against what happened.'),
    );
    show(
      key,
      legend([
        ['dot', `Sensor, ${format.unit()}`],
        ['forecast', 'Forecast and plan'],
        ['band', 'Likely range'],
        ['delivered', 'Delivered, U/h'],
        ['commanded', page.therapy.advisory ? 'Advised' : 'Commanded'],
        ['scheduled', 'Schedule'],
        ['meal-mark', 'Meal'],
        ['bolus-mark', 'Bolus'],
      ]),
    );
  }

  return {
    element: h('section.card.timeline', { 'aria-label': 'Timeline' }, controls, area, key, told),
    asked: () => ({ hours: preferences.hours, until: untilS }),
    set(newTimeline, newForecast) {
      [timeline, forecast] = [newTimeline, newForecast];
      if (past && !decisions().some(({ id }) => id === past.decision.id)) past = null;
      draw();
      if (pointerX !== null) point({ clientX: pointerX });
    },
    restyle() {
      charts.restyle();
      draw();
    },
    close: charts.close,
  };
}

function retold({ decision, forecast }, { readings, timezone }) {
  const readAt = timeS => readings.find(([readS]) => Math.abs(readS - timeS) <= 150)?.[1];
  const checks = [30, 60, 120].map(minutes => {
    const step = minutes / forecast?.step_min,
      expected = forecast?.mean_mg_dl[step];
    if (expected === undefined) return null;
    const read = readAt(format.seconds(forecast.times[step]));
    return h(
      'span',
      `+${minutes} min: forecast `,
      h('b', format.glucose(expected)),
      read && [', read ', h('b', format.reading(read))],
    );
  });
  const missing =
    { null: 'Its forecast could not be fetched.', undefined: ' ' }[forecast] ?? 'It made no forecast.';
  return [
    h(
      'p',
      h('b.past', `${format.clock(decision.time_s, timezone)} · ${format.rate(decision.rate_u_per_h)} U/h`),
      decision.mode !== 'closed_loop' && ` (${format.MODES[decision.mode]})`,
      ` ${format.sentence(decision.why)}`,
    ),
    h('p.checks', checks.some(Boolean) ? checks : missing),
  ];
}
