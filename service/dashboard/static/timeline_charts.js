// Draws glucose above basal on one time axis. A scene is {timeline, forecast, past, endS, zone}.
/* global uPlot */
import {
  axis,
  edge,
  glucoseAxis,
  glucoseScale,
  line,
  paint,
  palette,
  plot,
  shadeRange,
  valueAxis,
} from './charts.js';
import { OVERRIDES, entryAmount } from './entries.js';
import * as format from './format.js';

export function timelineCharts(glucoseBox, basalBox) {
  let scene;
  const x = { time: false, range: () => [scene.timeline.start_s, scene.endS] };
  const timeAxis = more => axis({ splits: chart => wholeHours(scene, chart.width), ...more });

  const glucose = plot(glucoseBox, () => {
    const c = palette(
      'good',
      'low',
      'high',
      'range',
      'plan',
      'plan-wash',
      'past',
      'past-wash',
      'ink',
      'muted',
      'meal',
      'insulin',
      'shade',
    );
    const size = chart =>
      Math.max(3, Math.min(6, (330 * chart.width) / (scene.endS - scene.timeline.start_s)));
    const dots = colour => ({
      paths: () => null,
      stroke: colour,
      points: { show: true, size: 5, width: 0, fill: colour },
    });
    return {
      scales: { x, y: glucoseScale },
      axes: [timeAxis({ size: 4, values: () => [] }), glucoseAxis()],
      series: [
        {},
        edge,
        edge,
        line(c.plan, 2, { dash: [6 * uPlot.pxRatio, 4 * uPlot.pxRatio] }),
        edge,
        edge,
        line(c.past),
        dots(c.good),
        dots(c.low),
        dots(c.high),
      ],
      bands: [
        { series: [1, 2], fill: c['plan-wash'] },
        { series: [4, 5], fill: c['past-wash'] },
      ],
      hooks: {
        drawClear: [
          shadeRange(c.range),
          chart => {
            drawOverrides(chart, scene, c);
            for (const series of chart.series.slice(-3)) series.points.size = size(chart);
          },
        ],
        draw: [chart => drawMoments(chart, scene, c), chart => drawEntries(chart, scene, c)],
      },
    };
  });

  const basal = plot(basalBox, () => {
    const c = palette('insulin', 'insulin-wash', 'plan', 'plan-wash', 'past', 'muted', 'ink');
    const paths = uPlot.paths.stepped({ align: 1 }),
      dash = lengths => lengths.map(length => length * uPlot.pxRatio);
    return {
      scales: { x, y: { range: (_, __, highest) => [0, 1.1 * highest || 1] } },
      axes: [
        timeAxis({ values: (_, splits) => splits.map(timeS => tickLabel(timeS, scene.zone)) }),
        valueAxis({ space: 24, values: (_, splits) => splits.map(value => format.amount(value)) }),
      ],
      series: [
        {},
        line(c['insulin-wash'], 0.5, { paths, fill: c['insulin-wash'] }),
        line(c.insulin, 1.25, { paths }),
        line(c.plan, 1.5, { paths, dash: dash([4, 3]) }),
        line(c.muted, 1, { paths, dash: dash([2, 3]) }),
      ],
      hooks: { draw: [chart => drawMoments(chart, scene, c)] },
    };
  });

  return {
    draw(newScene) {
      scene = newScene;
      glucose.draw(glucoseData(scene));
      basal.draw(basalData(scene));
    },
    timeAt: glucose.valueAt,
    restyle: () => [glucose, basal].forEach(chart => chart.restyle()),
    close: () => [glucose, basal].forEach(chart => chart.close()),
  };
}

/** Lines up tables of [times, ...values]. A null breaks a line; a time that a table lacks does not. */
function joined(...tables) {
  const times = [...new Set(tables.flatMap(([column]) => column))].sort((a, b) => a - b);
  return [
    times,
    ...tables.flatMap(([own, ...columns]) =>
      columns.map(column => {
        const values = new Map(own.map((time, index) => [time, column[index]]));
        return times.map(time => values.get(time));
      }),
    ),
  ];
}

function forecastTable(forecast, endS, ...names) {
  const times = (forecast?.times ?? []).map(format.seconds).filter(timeS => timeS <= endS + 300);
  return [times, ...names.map(name => forecast?.[name] ?? [])];
}

function glucoseData({ timeline, forecast, past, endS }) {
  const curves = ['high_mg_dl', 'low_mg_dl', 'mean_mg_dl'];
  const inBand = name =>
    timeline.readings.map(([, mgDl]) => (format.band(mgDl).name === name ? Math.min(mgDl, 400) : null));
  return joined(
    forecastTable(forecast, endS, ...curves),
    forecastTable(past?.forecast, endS, ...curves),
    [timeline.readings.map(([timeS]) => timeS), ...['good', 'low', 'high'].map(inBand)],
    [[timeline.start_s, endS]],
  );
}

function basalData({ timeline, forecast, endS }) {
  const { edges_s: edges, rate_u_per_h: ran, scheduled_u_per_h: scheduled } = timeline.basal;
  const ahead = timeline.schedule_ahead.filter(([timeS]) => timeS < endS);
  const commanded = timeline.decisions.flatMap(
    ({ time_s: timeS, rate_u_per_h: rate, duration_min: minutes }, index) => {
      const nextS = timeline.decisions[index + 1]?.time_s ?? Infinity;
      const overS = Math.min(timeS + 60 * minutes, Math.max(timeline.end_s, timeS));
      return overS < nextS
        ? [
            [timeS, rate],
            [overS, rate],
            [overS + 0.001, null],
          ]
        : [[timeS, rate]];
    },
  );
  return joined(
    [edges, [...ran, ran.at(-1)]],
    [commanded.map(([timeS]) => timeS), commanded.map(([, rate]) => rate)],
    forecastTable(forecast, endS, 'basal_u_per_h'),
    [
      [...edges.slice(0, -1), ...ahead.map(([timeS]) => timeS), endS],
      [...scheduled, ...ahead.map(([, rate]) => rate), ahead.at(-1)?.[1] ?? scheduled.at(-1)],
    ],
  );
}

/** Whole hours of the patient's clock, as many as fit. Every zone is a multiple of 15 minutes from UTC. */
function wholeHours({ timeline, endS, zone }, widthPx) {
  const every =
    [1, 2, 3, 6, 12].find(hours => (3600 * hours * widthPx) / (endS - timeline.start_s) >= 64) ?? 12;
  const ticks = [];
  for (
    let timeS = 900 * Math.ceil(timeline.start_s / 900);
    timeS <= endS - 0.02 * (endS - timeline.start_s);
    timeS += 900
  ) {
    const [hour, minute] = format
      .clock(timeS, zone)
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

function drawMoments(chart, { timeline, past, endS }, colours) {
  const marks = [
    [endS > timeline.end_s && timeline.end_s, colours.muted],
    [past?.decision.time_s, colours.past],
  ];
  paint(chart, (pen, pixel) => {
    for (const [timeS, colour] of marks.filter(([at]) => at >= timeline.start_s)) {
      pen.fillStyle = colour;
      pen.fillRect(Math.round(chart.valToPos(timeS, 'x', true)), chart.bbox.top, pixel, chart.bbox.height);
    }
  });
}

function drawOverrides(chart, { timeline, endS }, colours) {
  paint(chart, (pen, pixel) =>
    timeline.overrides.forEach(override => {
      const overS = Math.min(override.end_s, endS);
      const [left, right] = [Math.max(override.start_s, timeline.start_s), overS].map(timeS =>
        chart.valToPos(timeS, 'x', true),
      );
      if (right <= left) return;
      pen.fillStyle = colours.shade;
      pen.fillRect(left, chart.bbox.top, right - left, chart.bbox.height);
      Object.assign(pen, { fillStyle: colours.muted, textAlign: 'left', textBaseline: 'middle' });
      const label = OVERRIDES[override.kind];
      if (pen.measureText(label).width + 8 * pixel < right - left)
        pen.fillText(label, left + 4 * pixel, chart.bbox.top + 28 * pixel);
    }),
  );
}

/** Meals are diamonds along the top and boluses triangles along the bottom, labelled where there is room. */
function drawEntries(chart, { timeline, endS }, colours) {
  const { left, top, width, height } = chart.bbox;
  const lanes = [
    [
      'meal',
      colours.meal,
      [
        [0, -6],
        [5, 0],
        [0, 6],
        [-5, 0],
      ],
      pixel => top + 9 * pixel,
    ],
    [
      'bolus',
      colours.insulin,
      [
        [-5, -4],
        [5, -4],
        [0, 5],
      ],
      pixel => top + height - 9 * pixel,
    ],
  ];
  paint(chart, (pen, pixel) =>
    lanes.forEach(([kind, colour, shape, level]) => {
      const entries = timeline.entries.filter(
        entry => entry.kind === kind && entry.time_s >= timeline.start_s && entry.time_s <= endS,
      );
      const places = entries.map(entry => chart.valToPos(entry.time_s, 'x', true)),
        y = level(pixel);
      Object.assign(pen, { fillStyle: colour, textAlign: 'left', textBaseline: 'middle' });
      entries.forEach((entry, index) => {
        pen.beginPath();
        shape.forEach(([across, down]) => pen.lineTo(places[index] + across * pixel, y + down * pixel));
        pen.fill();
        const label = entryAmount(entry),
          room = (places[index + 1] ?? left + width) - places[index];
        if (pen.measureText(label).width + 14 * pixel < room)
          pen.fillText(label, places[index] + 8 * pixel, y);
      });
    }),
  );
}
