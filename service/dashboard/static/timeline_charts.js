// Draws glucose above basal on one time axis. A scene is {timeline, forecast, past, endS}.
import { glucoseAxis, highestOf, label, plot, steps, targetRange } from './charts.js';
import { svg } from './dom.js';
import { entryAmount, overrideName } from './entries.js';
import * as format from './format.js';

// About the width of a character in a mark's label.
const LETTER_PX = 7;

export function timelineCharts(glucoseBox, basalBox) {
  let scene = null;
  const glucose = plot(glucoseBox, () => scene && glucoseChart(scene)),
    basal = plot(basalBox, () => scene && basalChart(scene));
  return {
    draw(newScene) {
      scene = newScene;
      glucose.draw();
      basal.draw();
    },
    timeAt: glucose.valueAt,
    close() {
      glucose.close();
      basal.close();
    },
  };
}

/** Rows of [time, ...columns]. They stop at a suspension, where the plan behind them does not run. */
export function forecastRows(forecast, { timeline, endS }, ...columns) {
  const times = (forecast?.times ?? []).map(format.seconds);
  const pauses = timeline.overrides.filter(
    ({ kind, end_s: overS }) => kind === 'suspend' && overS > times[1],
  );
  const lastS = Math.min(endS + 299, ...pauses.map(pause => pause.start_s));
  return times
    .map((timeS, index) => [timeS, ...columns.map(name => forecast[name][index])])
    .filter(([timeS]) => timeS <= lastS);
}

/** Beside a system that reports no basal at all, nothing is known to have been given. */
export const showsBasal = ({ advisory, basal }) => !advisory || basal.reported.includes(true);

function glucoseChart(scene) {
  const { timeline, forecast, past, endS } = scene;
  const readings = timeline.readings.map(([timeS, mgDl]) => [timeS, Math.min(mgDl, 400)]);
  const curves = (frame, kind, drawn) => [
    frame.band(`${kind}-band`, forecastRows(drawn, scene, 'low_mg_dl', 'high_mg_dl')),
    frame.line(kind, forecastRows(drawn, scene, 'mean_mg_dl')),
  ];
  const shown = [readings, ...[forecast, past?.forecast].map(one => forecastRows(one, scene, 'high_mg_dl'))];
  return {
    x: [timeline.start_s, endS],
    xTicks: widthPx => wholeHours(scene, widthPx).map(timeS => [timeS]),
    ...glucoseAxis(shown.flat().map(([, mgDl]) => mgDl)),
    marks(frame) {
      const apartPx = frame.x(timeline.start_s + 300) - frame.x(timeline.start_s);
      return [
        targetRange(frame),
        overrides(frame, scene),
        curves(frame, 'forecast', forecast),
        curves(frame, 'past', past?.forecast),
        ['good', 'low', 'high'].map(name =>
          frame.dots(
            name,
            readings.filter(([, mgDl]) => format.band(mgDl).name === name),
            Math.max(3, Math.min(6, 1.1 * apartPx)),
          ),
        ),
        moments(frame, scene),
        entries(frame, scene, 'meal', 'm0 -6l5 6-5 6-5 -6z', frame.box.top + 9),
        entries(frame, scene, 'bolus', 'm-5 -4h10l-5 9z', frame.box.bottom - 9),
      ];
    },
  };
}

function basalChart(scene) {
  const { timeline, forecast, endS } = scene,
    { edges_s: edges, rate_u_per_h: ran, scheduled_u_per_h: scheduled } = timeline.basal;
  const pieces = rates => rates.map((rate, index) => [edges[index], rate]);
  const delivered = showsBasal(timeline) ? steps(pieces(ran), edges.at(-1)) : [],
    schedule = steps(
      [...pieces(scheduled), ...timeline.schedule_ahead.filter(([timeS]) => timeS < endS)],
      endS,
    );
  // The therapy may have changed within the chart, and advice must not look like a command.
  const decided = advisory =>
    timeline.decisions.flatMap((decision, index) => {
      if (decision.advisory !== advisory) return [[decision.time_s, null]];
      const nextS = timeline.decisions[index + 1]?.time_s ?? Infinity;
      const overS = Math.min(
        decision.time_s + 60 * decision.duration_min,
        Math.max(timeline.end_s, decision.time_s),
      );
      const held = steps([[decision.time_s, decision.rate_u_per_h]], Math.min(overS, nextS));
      return held[1][0] < timeline.start_s ? [] : [...held, ...(overS < nextS ? [[overS, null]] : [])];
    });
  const [commanded, advised] = [false, true].map(decided);
  const planned = forecastRows(forecast, scene, 'basal_u_per_h'),
    plan = steps(planned, planned.at(-1)?.[0]);
  const rates = [delivered, schedule, commanded, advised, plan].flat().map(([, rate]) => rate),
    top = 1.1 * highestOf(rates, 0) || 1;
  const every = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10].find(rate => top / rate < 4) ?? 20;
  return {
    x: [timeline.start_s, endS],
    xTicks: widthPx => wholeHours(scene, widthPx).map(timeS => [timeS, tickLabel(timeS, timeline.timezone)]),
    y: [0, top],
    yTicks: [0, 1, 2, 3]
      .map(count => [count * every, format.amount(count * every)])
      .filter(([rate]) => +rate <= top),
    marks: frame => [
      frame.band(
        'delivered',
        delivered.map(([timeS, rate]) => [timeS, 0, rate]),
      ),
      timeline.advisory && frame.line('theirs', delivered),
      frame.line('scheduled', schedule),
      frame.line('commanded', commanded),
      frame.line('advised', advised),
      frame.line('plan', plan),
      moments(frame, scene),
    ],
  };
}

/** Whole hours of the patient's clock, as many as fit. Every zone is a multiple of 15 minutes from UTC. */
function wholeHours({ timeline, endS }, widthPx) {
  const spanS = endS - timeline.start_s,
    every = [1, 2, 3, 6, 12].find(hours => (3600 * hours * widthPx) / spanS >= 60) ?? 12;
  const ticks = [];
  for (let timeS = 900 * Math.ceil(timeline.start_s / 900); timeS <= endS - 0.02 * spanS; timeS += 900) {
    const [hour, minute] = format
      .clock(timeS, timeline.timezone)
      .split(':')
      .map(part => parseInt(part, 10));
    if (minute === 0 && hour % every === 0) ticks.push(timeS);
  }
  return ticks;
}

function tickLabel(timeS, zone) {
  const clock = format.clock(timeS, zone);
  return clock === '00:00' ? format.day(timeS, zone).slice(0, 3) : clock;
}

const moments = (frame, { timeline, past, endS }) => [
  endS > timeline.end_s && frame.rule('present', timeline.end_s),
  past && frame.rule('chosen', past.moment.time_s),
];

function overrides(frame, { timeline }) {
  return timeline.overrides.map(({ kind, start_s: startS, end_s: overS }) => {
    const left = frame.x(startS),
      roomPx = frame.x(overS) - left,
      name = overrideName(kind, timeline.advisory);
    return [
      roomPx > 0 && frame.area('shade', [startS, overS]),
      LETTER_PX * name.length + 8 < roomPx && label('mark', left + 4, frame.box.top + 28, name),
    ];
  });
}

/** A shape for each meal or bolus along one level, labelled where there is room. */
function entries(frame, { timeline, endS }, kind, shape, y) {
  const shown = timeline.entries.filter(
    entry => entry.kind === kind && entry.time_s >= timeline.start_s && entry.time_s <= endS,
  );
  return shown.map((entry, index) => {
    const x = frame.x(entry.time_s),
      text = entryAmount(entry);
    return [
      svg(`path.${kind}`, { d: `M${x} ${y}${shape}` }),
      LETTER_PX * text.length + 14 < frame.x(shown[index + 1]?.time_s ?? endS) - x &&
        label(`mark.${kind}`, x + 8, y, text),
    ];
  });
}
