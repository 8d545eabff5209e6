// The chart's card: the span shown, and pointing at a past moment to see its decision and forecast.
import { explorer, legend } from './charts.js';
import { button, h, iconButton, segments, show } from './dom.js';
import * as format from './format.js';
import { prefer, preferences } from './preferences.js';
import { forecastRows, showsBasal, timelineCharts } from './timeline_charts.js';

const HOURS_AHEAD = { 3: 2, 6: 3, 12: 4, 24: 5 };
// A pointer that sweeps over the chart should not fetch every decision on its way.
const SETTLE_MS = 60;

export function timelineCard(page) {
  let timeline = null,
    forecast = null,
    past = null,
    untilS = null,
    endedS = null,
    endedHours = 24,
    timer;
  const controls = h('header'),
    told = h('.told', { 'aria-live': 'polite' }),
    key = h('div');
  const glucoseBox = h('.plot.glucose-plot'),
    basalBox = h('.plot.basal-plot');
  const charts = timelineCharts(glucoseBox, basalBox);
  const place = () => moments().findIndex(({ id }) => id === past?.moment.id);
  const area = explorer(
    { name: 'Glucose and basal.', all: moments, under, place, choose },
    glucoseBox,
    basalBox,
  );
  const hours = () => (endedS === null ? preferences.hours : endedHours);

  /** The decisions shown. An imported history has none, and there they are the readings. */
  function moments() {
    if (!timeline) return [];
    const decided = timeline.decisions.filter(decision => decision.time_s >= timeline.start_s);
    return decided.length > 0
      ? decided
      : timeline.readings.map(([timeS]) => ({ id: `read ${timeS}`, time_s: timeS, duration_min: 15 }));
  }

  function under(clientX) {
    const timeS = charts.timeAt(clientX);
    return moments().findLast(
      moment =>
        moment.time_s <= timeS + 150 &&
        timeS <= Math.min(timeline.end_s + 150, moment.time_s + 60 * moment.duration_min),
    );
  }

  function choose(moment) {
    if (moment?.id === past?.moment.id) return;
    const chosen = moment ? { moment, forecast: undefined } : null;
    past = chosen;
    clearTimeout(timer);
    // In any other mode the controller's plan was set aside, and its forecast with it.
    if (moment?.mode === 'closed_loop') {
      timer = setTimeout(async () => {
        chosen.forecast = await page.get('forecast', { decision: moment.id }).catch(() => null);
        if (chosen === past) draw();
      }, SETTLE_MS);
    }
    draw();
  }

  function move(toS) {
    untilS = toS < (endedS ?? page.nowS()) ? Math.floor(toS) : null;
    page.refresh();
  }

  function chooseHours(span) {
    endedHours = span;
    prefer('hours', span);
  }

  function draw() {
    if (!timeline) return;
    const { live, advisory, timezone: zone, end_s: shownS } = timeline,
      spanH = Math.round((shownS - timeline.start_s) / 3600);
    const scene = { timeline, forecast, past, endS: shownS + (live ? 3600 * HOURS_AHEAD[spanH] : 0) };
    charts.draw(scene);
    show(
      controls,
      h('h2', format.moment(shownS, zone, page.nowS()), page.simulated && h('span.chip', 'Simulated')),
      h(
        '.row',
        untilS !== null && button(endedS === null ? 'Back to now' : 'Last day', () => move(Infinity)),
        iconButton('earlier', 'Earlier', () => move((untilS ?? timeline.end_s) - 3600 * hours())),
        iconButton('later', 'Later', () => move(untilS + 3600 * hours()), { disabled: untilS === null }),
        segments(
          'Hours shown',
          [3, 6, 12, 24].map(span => [span, `${span} h`]),
          spanH,
          chooseHours,
        ),
      ),
    );
    const decided = timeline.decisions.length > 0;
    const seen = decided
      ? `its ${advisory ? 'advice' : 'decision'}, and its forecast against what happened`
      : 'its glucose and basal';
    show(told, past ? retold(scene) : h('p.muted', `Point at a past moment to see ${seen}.`));
    const forecasting = forecast?.times.length > 0;
    show(
      key,
      legend([
        ['dot', `Sensor, ${format.unit()}`],
        forecasting && ['forecast', advisory ? 'Forecast if the advice were followed' : 'Forecast and plan'],
        forecasting && ['band', 'Likely range'],
        showsBasal(timeline) && ['delivered', advisory ? 'Your pump gave, U/h' : 'Delivered, U/h'],
        timeline.decisions.some(one => one.advisory) && ['advised', 'Would give'],
        !advisory && timeline.decisions.some(one => !one.advisory) && ['commanded', 'Commanded'],
        ['scheduled', showsBasal(timeline) ? 'Schedule' : 'Schedule, U/h'],
        ['meal-mark', 'Meal'],
        ['bolus-mark', 'Bolus'],
      ]),
    );
  }

  return {
    element: h('section.card.timeline', { 'aria-label': 'Timeline' }, controls, area.element, key, told),
    /** `lastS` is when the readings ended, if that was long ago. The chart then opens at that day. */
    asked(lastS) {
      endedS = lastS === null ? null : Math.ceil(lastS);
      return { hours: hours(), until: untilS ?? endedS };
    },
    set(newTimeline, newForecast) {
      [timeline, forecast] = [newTimeline, newForecast];
      if (place() < 0) past = null;
      draw();
      area.pointAgain();
    },
    restyle: draw,
    close: charts.close,
  };
}

function retold(scene) {
  const { moment, forecast } = scene.past,
    { readings, basal, timezone } = scene.timeline;
  const readAt = timeS => readings.find(([readS]) => Math.abs(readS - timeS) <= 150)?.[1];
  const time = format.clock(moment.time_s, timezone);
  const piece = Math.max(
      basal.edges_s.slice(0, -1).findLastIndex(edgeS => edgeS <= moment.time_s),
      0,
    ),
    ran = `${format.rate(basal.rate_u_per_h[piece])} U/h`,
    theirs = basal.reported[piece]
      ? `Your pump gave ${ran}.`
      : `No basal was reported; the schedule is ${ran}.`;
  if (!moment.mode) {
    return h('p', h('b', `${time} · ${format.glucoseWithUnit(readAt(moment.time_s))}`), ` ${theirs}`);
  }
  const rows = forecastRows(forecast, { ...scene, endS: Infinity }, 'mean_mg_dl');
  const checks = [30, 60, 120].map(minutes => {
    const [timeS, expected] = rows[minutes / forecast?.step_min] ?? [];
    if (expected === undefined) return null;
    const read = readAt(timeS);
    return h(
      'span',
      `+${minutes} min: forecast `,
      h('b', format.glucose(expected)),
      read && [', read ', h('b', format.reading(read))],
    );
  });
  const missing =
    { null: 'Its forecast could not be fetched.', undefined: ' ' }[forecast] ?? 'It has no forecast to show.';
  const rate = `${format.rate(moment.rate_u_per_h)} U/h`,
    { advisory } = moment;
  return [
    h(
      'p',
      h('b', `${time} · ${advisory ? format.advice(moment.rate_u_per_h) : rate}`),
      advisory ? `. ${theirs}` : moment.mode !== 'closed_loop' && ` (${format.MODES[moment.mode]})`,
      ` ${format.sentence(moment.why, advisory)}`,
    ),
    h('p.checks', checks.some(Boolean) ? checks : missing),
  ];
}
